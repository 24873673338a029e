// Writes a disk image from two directories, with no loop device and no mount. Debian 12's systemd-repart
// needs both, and so root. libfdisk and the mkfs programs do the work.
#pragma once

#include <cstdint>

#include "userspace/base/error.hpp"

namespace tally::update {

struct DiskPlan {
  Path esp;
  uint64_t esp_bytes = 0;
  // Every file in it will belong to root.
  Path data;
  uint64_t data_bytes = 0;
  // The UUIDs follow from this text, and every file gets this time.
  std::string seed;
  int64_t time = 0;
};

// These return the size of the smallest partition that holds the directory.
uint64_t least_esp_bytes(const Path& directory);
uint64_t least_data_bytes(const Path& directory);

// The file is sparse. It is replaced in one step, so a failure leaves what was there.
void write_disk(const DiskPlan& plan, const Path& output);

}  // namespace tally::update
