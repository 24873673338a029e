#pragma once

#include "userspace/boot/changes.hpp"
#include "userspace/boot/partitions.hpp"

namespace tally {

// Writes the directories and the configuration files that are missing, and keeps those that the user edited.
void prepare_partitions(BootPartitions& partitions, Changes& changes);
// Brings what an earlier release prepared up to date.
void upgrade_partitions(BootPartitions& partitions, Changes& changes);

}  // namespace tally
