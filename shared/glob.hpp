#pragma once

#include <string_view>

namespace tally {

// Returns whether the text matches, ignoring case. Patterns have `*`, `?`, `[a-z]` and backslash escapes. The
// time is at most proportional to the product of the two lengths.
bool glob_matches(std::string_view pattern, std::string_view text);

}  // namespace tally
