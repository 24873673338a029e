// Finds the mounted boot partitions where bootctl looks for them, and honours its environment variables.
#pragma once

#include <optional>

#include "userspace/platform/error.hpp"

namespace tally {

// Throws if there is none.
Path find_esp();
std::optional<Path> find_xbootldr();

}  // namespace tally
