// The "key value" syntax of entry files, loader.conf and tallyboot.conf.
#pragma once

#include <cstdint>
#include <optional>
#include <string>
#include <string_view>
#include <vector>

namespace tally {

constexpr size_t kMaxSettingsBytes = size_t{64} * 1024;

// Something wrong in a file, and how to fix it.
struct Problem {
  std::string path;
  std::optional<size_t> line;
  std::string message;

  // Returns "path:line: message".
  std::string text() const;
};

struct Setting {
  size_t line;
  std::string key;  // lower case
  std::string value;
};

// Reads one file's settings in order. Problems with the syntax, and those that the caller finds, go to
// `problems`.
class SettingsReader {
 public:
  SettingsReader(std::string_view path, std::string_view bytes, std::vector<Problem>& problems);

  std::optional<Setting> next();
  // Returns what follows `start` on the first line that has it, even if that line is a comment.
  std::optional<std::string_view> rest_of_line(std::string_view start) const;
  // Records a problem on the line that `next` last returned.
  void report_problem(std::string message);

 private:
  std::string_view take_line();
  void check_value(std::string_view value);

  std::string path_;
  std::string text_;
  size_t position_ = 0;
  size_t line_ = 0;
  size_t problem_count_ = 0;
  std::vector<Problem>& problems_;
};

std::optional<bool> parse_boolean(std::string_view text);

}  // namespace tally
