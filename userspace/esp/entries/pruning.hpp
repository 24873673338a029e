// Makes room on a boot partition for a new kernel.
#pragma once

#include "userspace/esp/entries/installation.hpp"
#include "userspace/esp/partition/changes.hpp"
#include "userspace/esp/partition/partitions.hpp"

namespace tally {

struct NewFile {
  std::string path;
  std::string bytes;

  bool operator==(const NewFile&) const = default;
};

// Removes as little as lets `files` fit, in this order: this system's files that no entry names, untried
// entries with the id of `name`, its failed entries, and its older entries from the oldest on. The running
// entry, the best good one, the last snapshot's, one that a default names and other systems' files always
// stay. If that would not be enough, it throws with nothing removed.
void make_room(BootPartitions& partitions, const Catalog& catalog, const Installation& system,
               Variables& variables, const EntryName& name, const std::vector<NewFile>& files,
               Changes& changes);

}  // namespace tally
