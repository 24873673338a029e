#include "userspace/base/toml_guard.hpp"

#include "shared/settings.hpp"
#include "shared/unicode.hpp"

namespace tally {
namespace {

constexpr std::u16string_view kCurlyQuotes = u"\u2018\u2019\u201A\u201C\u201D\u201E\u00AB\u00BB";
constexpr std::u16string_view kOtherSpaces = u"\u00A0\u2002\u2003\u2007\u2009\u200B\u202F\u2060\u3000\uFEFF";
constexpr const char* kCurlyQuoteFix = R"(has a curly quote; replace it with a straight one, " or ')";
constexpr const char* kBackslashFix =
    R"(has a lone backslash in double quotes; write \\ for it, or put the text in single quotes)";

std::string stray_character_fix(char16_t character) {
  if (kCurlyQuotes.find(character) != std::u16string_view::npos) return kCurlyQuoteFix;
  if (kOtherSpaces.find(character) == std::u16string_view::npos)
    return "has a character beyond ASCII outside quotes; put the key or the value in quotes";
  return format_text("has a no-break or invisible space (U+{:04X}); retype it as a plain space",
                     unsigned{character});
}

// Walks over the text as the parser would, so that nothing in a comment or a string counts as a bracket.
class TomlGuard {
 public:
  TomlGuard(const Path& path, std::string_view text) : path_(path), text_(text) {}

  void check() {
    for (const std::string_view line : split(text_, '\n')) {
      if (!is_utf8(line)) refuse("not UTF-8; save the file as UTF-8");
      if (contains(line.substr(0, line.size() - 1), "\r"))
        refuse("a line ends in a carriage return alone; save the file with Unix line ends");
      position_ += line.size() + 1;
    }
    for (position_ = 0; position_ < text_.size();) check_next();
  }

 private:
  std::string_view rest() const { return text_.substr(position_); }
  std::string_view rest_of_line() const { return rest().substr(0, rest().find('\n')); }

  [[noreturn]] void refuse(const std::string& message) const {
    const std::string_view before = text_.substr(0, position_);
    const auto line = static_cast<size_t>(std::count(before.begin(), before.end(), '\n')) + 1;
    throw Error(ErrorCode::BadConfiguration, Problem{path_, line, message}.text());
  }

  void check_next() {
    const char next = rest().front();
    if (next == '"' || next == '\'') return skip_string();
    if (next == '\\')
      refuse("has a backslash outside quotes; a value cannot go on in the next line that way");
    if ((next & 0x80) != 0) refuse(stray_character_fix(to_utf16(rest_of_line()).front()));
    if ((next == '[' || next == '{') && ++depth_ > kMaxTomlNesting)
      refuse("too many open brackets; close them");
    if ((next == ']' || next == '}') && depth_ > 0) --depth_;
    if (next == '.' && ++dots_ > kMaxTomlNesting) refuse("the key has too many parts; shorten it");
    if (next == '=' || next == ',' || next == '\n') dots_ = 0;
    position_ += next == '#' ? rest_of_line().size() : 1;
  }

  void skip_string() {
    const size_t start = position_;
    const char quote = rest().front();
    const bool spans_lines = rest().starts_with(std::string(3, quote));
    const std::string end(spans_lines ? 3 : 1, quote);
    for (position_ += end.size(); !rest().starts_with(end); ++position_) {
      if (rest().empty() || (rest().front() == '\n' && !spans_lines)) refuse_open_string(start);
      if (rest().front() == '\\' && quote == '"') skip_backslash(spans_lines);
    }
    // One or two quotes may stand just before the three that end the string.
    position_ += spans_lines ? std::min({rest().find_first_not_of(quote), rest().size(), size_t{5}}) : 1;
  }

  void skip_backslash(bool spans_lines) {
    const std::string_view after = rest().substr(1);
    const size_t next = after.find_first_not_of(" \t\r");
    if (spans_lines && next != std::string_view::npos && after[next] == '\n') return;
    const size_t digits = after.starts_with('u') ? 4 : 8;
    const bool is_code_point =
        (after.starts_with('u') || after.starts_with('U')) &&
        after.substr(0, digits + 1).find_first_not_of("0123456789abcdefABCDEF", 1) == std::string_view::npos;
    if (!is_code_point && after.substr(0, 1).find_first_of(R"(btnfr"\)") != 0) refuse(kBackslashFix);
    ++position_;
  }

  [[noreturn]] void refuse_open_string(size_t start) {
    position_ = start;
    if (to_utf16(rest_of_line()).find_first_of(kCurlyQuotes) != std::u16string::npos) refuse(kCurlyQuoteFix);
    if (rest().front() == '"' && contains(rest_of_line(), R"(\")")) refuse(kBackslashFix);
    refuse("the quote is never closed; close it");
  }

  const Path& path_;
  std::string_view text_;
  size_t position_ = 0;
  size_t depth_ = 0;
  // This counts the dots in the present key.
  size_t dots_ = 0;
};

}  // namespace

void guard_toml(const Path& path, std::string_view text) {
  TomlGuard(path, text).check();
}

}  // namespace tally
