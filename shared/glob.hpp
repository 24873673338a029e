#pragma once

#include <string_view>

namespace tally {

// `*`, `?`, `[a-z]` and backslash escapes, in any case. Takes at most pattern times text steps.
bool glob_matches(std::string_view pattern, std::string_view text);

}  // namespace tally
