#pragma once

#include <fmt/format.h>

#include <string>

namespace tally {

std::string format_arguments(fmt::string_view pattern, fmt::format_args arguments);

// Does what fmt::format does. With header-only {fmt}, calling that would compile the whole library into each
// file, which takes five seconds.
template <typename... Arguments>
std::string format_text(fmt::format_string<Arguments...> pattern, Arguments&&... arguments) {
  return format_arguments(pattern, fmt::make_format_args(arguments...));
}

// Returns a text such as "1.5 MiB".
std::string in_units(double bytes);

}  // namespace tally
