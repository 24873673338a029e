// Removes entries, and the files that no entry needs any more.
#pragma once

#include <functional>
#include <vector>

#include "shared/catalog.hpp"
#include "userspace/esp/partition/changes.hpp"
#include "userspace/esp/partition/partitions.hpp"

namespace tally {

// Removes each entry file first, and then the files that no other entry refers to.
void unlink_entries(BootPartitions& partitions, const Catalog& catalog, const std::vector<EntryFile>& files,
                    Changes& changes);

// Removes the files below `directory` that `is_removable` accepts and that no entry refers to.
void remove_unused(DirectoryVolume& volume, const std::string& directory,
                   const std::function<bool(const Path&)>& is_removable, Changes& changes);
// Removes the unused files of the system with that token: those below its directory, the add-ons of images
// that are gone, and what an interrupted copy of an image left.
void remove_unused_of(DirectoryVolume& volume, const std::string& token, Changes& changes);

}  // namespace tally
