// Finds the mounted boot partitions where bootctl looks for them, and honours its environment variables.
#pragma once

#include <optional>

#include "userspace/platform/error.hpp"

namespace tally {

using NoEsp = ErrorWith<ErrorCode::NoEsp>;

// Returns the ESP's mount point, or throws NoEsp. Under a `root`, plain directories count too.
Path find_esp(const std::optional<Path>& root);
std::optional<Path> find_xbootldr(const std::optional<Path>& root);

// A partition's place, counted in the disk's own blocks.
struct GptPartition {
  uint32_t number = 0;
  uint64_t first_block = 0;
  uint64_t blocks = 0;
  std::string uuid;
};

// Returns nothing unless a partition of a real disk with a GPT is mounted right there.
std::optional<GptPartition> gpt_partition_at(const Path& mount_point);
// Throws unless the device is a partition of a disk with a GPT.
GptPartition gpt_partition_of(const Path& device_node);

}  // namespace tally
