#include "shared/glob.hpp"

#include <optional>

#include "shared/text.hpp"

namespace tally {
namespace {

bool set_contains(std::string_view set, char c) {
  for (size_t i = 0; i < set.size(); ++i) {
    const char first = to_lower(set[i]);
    if (i + 2 < set.size() && set[i + 1] == '-') i += 2;
    if (c >= first && c <= to_lower(set[i])) return true;
  }
  return false;
}

// Returns the length of the pattern's first element, if that element matches `c`.
std::optional<size_t> match_element(std::string_view pattern, char c) {
  if (pattern.empty()) return std::nullopt;
  if (pattern[0] == '?') return 1;
  if (const size_t close = pattern[0] == '[' ? pattern.find(']', 2) : std::string_view::npos;
      close != std::string_view::npos) {
    return set_contains(pattern.substr(1, close - 1), c) ? std::optional(close + 1) : std::nullopt;
  }
  const size_t length = pattern[0] == '\\' && pattern.size() > 1 ? 2 : 1;
  return to_lower(pattern[length - 1]) == c ? std::optional(length) : std::nullopt;
}

}  // namespace

bool glob_matches(std::string_view pattern, std::string_view text) {
  // Only the latest star ever needs to swallow more.
  bool after_star = false;
  std::string_view retry_pattern;
  std::string_view retry_text;
  for (;;) {
    if (pattern.starts_with('*')) {
      pattern.remove_prefix(1);
      after_star = true;
      retry_pattern = pattern;
      retry_text = text;
    } else if (text.empty()) {
      return pattern.empty();
    } else if (const auto length = match_element(pattern, to_lower(text[0]))) {
      pattern.remove_prefix(*length);
      text.remove_prefix(1);
    } else if (after_star) {
      retry_text.remove_prefix(1);
      pattern = retry_pattern;
      text = retry_text;
    } else {
      return false;
    }
  }
}

}  // namespace tally
