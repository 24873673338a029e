#pragma once

#include <fmt/core.h>

#include <string>
#include <utility>

namespace tally {

std::string format_arguments(fmt::string_view pattern, fmt::format_args arguments);

// Does what fmt::format does. Only format.cpp compiles the library itself, which takes five seconds.
template <typename... Arguments>
std::string format_text(fmt::format_string<Arguments...> pattern, Arguments&&... arguments) {
  return format_arguments(pattern, fmt::make_format_args(arguments...));
}

template <typename Texts>
std::string join(const Texts& texts, std::string_view separator) {
  std::string joined;
  for (std::string_view between; const auto& text : texts)
    joined.append(std::exchange(between, separator)).append(text);
  return joined;
}

// Returns a text such as "1.5 MiB".
std::string in_units(double bytes);

}  // namespace tally
