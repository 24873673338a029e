#pragma once

#include "shared/variables.hpp"
#include "userspace/esp/partition/changes.hpp"
#include "userspace/files/directory_volume.hpp"

namespace tally {

// Returns `count` bytes from the kernel's generator. `count` is at most 256.
std::string random_bytes(size_t count);

// Writes a fresh /loader/random-seed and, unless `variables` is null, a system token if there is none.
void refresh_random_seed(DirectoryVolume& esp, Variables* variables, Changes& changes);

}  // namespace tally
