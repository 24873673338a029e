#pragma once

#include "userspace/esp/partition/changes.hpp"
#include "userspace/esp/partition/partitions.hpp"

namespace tally {

// Writes the directories and the configuration files that are missing, and keeps those that the user edited.
void prepare_partitions(BootPartitions& partitions, Changes& changes);
// Creates the variables' files where they are missing. The loader should not have to: a power cut while
// U-Boot creates a file can leave a name that it never finds again, and a hibernated system may have the ESP
// mounted.
void reserve_variable_files(DirectoryVolume& esp, Changes& changes);
// Brings what an earlier release prepared up to date.
void upgrade_partitions(BootPartitions& partitions, Changes& changes);

}  // namespace tally
