// GPT, through libfdisk.
#pragma once

#include <vector>

#include "userspace/base/error.hpp"

namespace tally {

struct NewPartition {
  std::string name;
  std::string type;
  std::string uuid;
  uint64_t offset = 0;
  uint64_t bytes = 0;
};

// The disk may be a file.
void write_partition_table(const Path& disk, const std::string& uuid,
                           const std::vector<NewPartition>& partitions);

// Has the ext4 file system that is mounted there fill the rest of its disk, if its partition is the last. It
// is safe to repeat.
void grow_to_fill_disk(const Path& mount_point);

}  // namespace tally
