// Whether snapshots of a mounted root can protect it.
#pragma once

#include <optional>

#include "userspace/esp/partition/partitions.hpp"
#include "userspace/files/tree.hpp"

namespace tally::snapshot {

// Throws if a snapshot would fail, would spoil a swap file, or would miss the packages or their record.
void check_layout(const Path& root);
// Returns the covered paths that are in another subvolume or file system, and so do not go back.
Paths find_uncovered(const Path& root);
// Returns /boot if it is mounted apart from the root, and is no partition that holds entries.
std::optional<Path> separate_boot(const Path& root, BootPartitions& partitions);

}  // namespace tally::snapshot
