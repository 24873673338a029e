#include "userspace/base/shell_words.hpp"

#include <optional>
#include <utility>

#include "shared/text.hpp"
#include "userspace/base/text_file.hpp"

namespace tally {

std::vector<ShellWord> split_shell_words(std::string_view text) {
  std::string script;
  for (const std::string_view line : split_lines(text)) script += concat({line, "\n"});

  std::vector<ShellWord> words;
  std::optional<ShellWord> word;
  const auto current = [&]() -> ShellWord& { return word ? *word : word.emplace(); };
  char quote = '\0';
  for (size_t at = 0; at < script.size(); ++at) {
    const char c = script[at];
    const std::string_view next = std::string_view(script).substr(at + 1, 1);
    if (c == '\\' && quote != '\'' && (quote == '\0' || contains("$\"\\\n", next))) {
      if (next != "\n") current().text += next;
      ++at;
    } else if (quote == '\0' ? c == '"' || c == '\'' : c == quote) {
      quote = quote == '\0' ? c : '\0';
      current();
    } else if (quote == '\0' && c == '#' && !word) {
      at = script.find('\n', at) - 1;
    } else if (quote == '\0' && contains(" \t\n();", {&c, 1})) {
      if (word) words.push_back(*std::exchange(word, std::nullopt));
      if (c != ' ' && c != '\t') words.push_back({ShellWord::Kind::Operator, {c}});
    } else {
      current().text += c;
      if (c == '$' && quote != '\'') current().kind = ShellWord::Kind::Variable;
    }
  }
  return words;
}

}  // namespace tally
