#include "shared/settings.hpp"

#include <algorithm>

#include "shared/text.hpp"
#include "shared/unicode.hpp"

namespace tally {
namespace {

// A binary file would otherwise yield thousands of problems.
constexpr size_t kMaxProblems = 16;

}  // namespace

std::string Problem::text() const {
  if (!line) return concat({path, ": ", message});
  return concat({path, ":", decimal(*line), ": ", message});
}

SettingsReader::SettingsReader(std::string_view path, std::string_view bytes, std::vector<Problem>& problems)
    : path_(path), text_(decode_file(bytes)), problems_(problems) {
  const size_t nul = text_.find('\0');
  if (nul == std::string::npos) return;
  const bool text_follows = text_.find_first_not_of('\0', nul) != std::string::npos;
  text_.resize(nul);
  if (text_follows) {
    const auto line = static_cast<size_t>(std::count(text_.begin(), text_.end(), '\n')) + 1;
    problems_.push_back({path_, line, "a NUL byte ends the file here; save it as plain text"});
  }
}

std::string_view SettingsReader::take_line() {
  const std::string_view text = text_;
  const char* start = text.data() + position_;
  const char* end = start;
  // The text holds no NUL before the one that ends it.
  while (*end != '\0' && *end != '\n' && *end != '\r') ++end;
  const std::string_view line(start, end);
  position_ += line.size();
  position_ += end[0] == '\r' && end[1] == '\n' ? 2U : 1U;
  ++line_;
  return trim(line);
}

std::optional<Setting> SettingsReader::next() {
  while (position_ < text_.size()) {
    std::string_view line = take_line();
    // 0x1A is the end-of-file mark of DOS editors.
    if (line.empty() || line.starts_with('#') || line == "\x1A") continue;
    std::string recoded;
    if (!is_utf8(line)) {
      report_problem("not UTF-8, so read as Windows-1252; save the file as UTF-8");
      line = recoded = from_windows_1252(line);
    }
    const size_t blank = line.find_first_of(" \t");
    if (blank == std::string_view::npos) {
      report_problem(concat({"'", line, "' is ignored; write a key, a space and a value on each line"}));
      continue;
    }
    const std::string_view value = trim(line.substr(blank));
    check_value(value);
    return Setting{line_, lower_case(line.substr(0, blank)), std::string(unquote(value))};
  }
  return std::nullopt;
}

std::optional<std::string_view> SettingsReader::rest_of_line(std::string_view start) const {
  const size_t at = text_.find(start);
  if (at == std::string::npos) return std::nullopt;
  const std::string_view rest = std::string_view(text_).substr(at + start.size());
  return trim(rest.substr(0, rest.find_first_of("\r\n")));
}

void SettingsReader::check_value(std::string_view value) {
  // One pass spares nearly every value the searches below.
  bool is_plain = true;
  for (const char c : value) is_plain &= c != '\\' && c != '#' && static_cast<uint8_t>(c) < 0x80;
  if (is_plain && !value.starts_with('=')) return;
  if (value.ends_with('\\'))
    report_problem("a backslash does not continue the line; repeat the key on the next one");
  if (value.starts_with('=')) report_problem("'=' becomes part of the value; put only a space after the key");
  if (contains(value, " # ") || contains(value, "\t#")) {
    report_problem("'#' starts a comment only at the start of a line; move the comment to its own line");
  }
  // These are the no-break space, the zero-width space, and the curly double quotes.
  for (const std::string_view pasted : {"\u00A0", "\u200B", "\u201C", "\u201D"}) {
    if (!contains(value, pasted)) continue;
    report_problem("holds a typographic space or quote, which is kept as it is; retype it as a plain one");
    break;
  }
}

void SettingsReader::report_problem(std::string message) {
  if (++problem_count_ <= kMaxProblems) problems_.push_back({path_, line_, std::move(message)});
}

std::optional<bool> parse_boolean(std::string_view text) {
  for (const std::string_view word : {"1", "yes", "y", "true", "t", "on"}) {
    if (equal_any_case(text, word)) return true;
  }
  for (const std::string_view word : {"0", "no", "n", "false", "f", "off"}) {
    if (equal_any_case(text, word)) return false;
  }
  return std::nullopt;
}

}  // namespace tally
