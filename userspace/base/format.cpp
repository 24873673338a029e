#include "userspace/base/format.hpp"

#include <fmt/format.h>

namespace tally {

std::string format_arguments(fmt::string_view pattern, fmt::format_args arguments) {
  return fmt::vformat(pattern, arguments);
}

std::string in_units(double bytes) {
  if (bytes < 1024) return format_text("{:.0f} B", bytes);
  return bytes < 1024 * 1024 ? format_text("{:.1f} KiB", bytes / 1024)
                             : format_text("{:.1f} MiB", bytes / 1024 / 1024);
}

}  // namespace tally
