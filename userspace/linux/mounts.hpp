// Finds the mounted boot partitions where bootctl looks for them, and honours its environment variables.
#pragma once

#include <memory>
#include <optional>

#include "userspace/base/error.hpp"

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

// Returns the device of the partition with that UUID, or nothing if no disk has it.
std::optional<Path> device_of_partition(const std::string& uuid);

// An ESP that only this process can reach. It is unmounted when the last copy of `hold` goes.
struct MountedEsp {
  Path root;
  GptPartition partition;
  std::shared_ptr<void> hold;
};

// Throws unless that partition is there, is an ESP, and holds a FAT.
MountedEsp mount_esp(const std::string& uuid);

}  // namespace tally
