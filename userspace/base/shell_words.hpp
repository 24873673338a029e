// Reads configuration that is written as a script, for bash or for GRUB, without running it.
#pragma once

#include <string>
#include <string_view>
#include <vector>

namespace tally {

struct ShellWord {
  enum class Kind {
    Text,      // without its quotes and escapes
    Variable,  // it holds a reference such as $name, which is left as it was written
    Operator,  // a parenthesis, a semicolon or the end of a line
  };

  Kind kind = Kind::Text;
  std::string text;

  bool is_operator(char symbol) const { return kind == Kind::Operator && text.front() == symbol; }
};

// Returns the words and operators, without the comments.
std::vector<ShellWord> split_shell_words(std::string_view text);

}  // namespace tally
