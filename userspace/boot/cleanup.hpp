// Removes entries, and the files that no entry needs any more.
#pragma once

#include <functional>
#include <vector>

#include "shared/catalog.hpp"
#include "userspace/boot/changes.hpp"
#include "userspace/boot/partitions.hpp"

namespace tally {

// Each entry file goes first, and then the files that no other entry mentions.
void unlink_entries(BootPartitions& partitions, const Catalog& catalog, const std::vector<EntryFile>& files,
                    Changes& changes);

// Of the files below `directory` on that partition, those that `may_go` and that no entry mentions.
void remove_unused(DirectoryVolume& volume, const std::string& directory,
                   const std::function<bool(const Path&)>& may_go, Changes& changes);
// Removes all that no entry uses of the system with that token: below its directory, the add-ons of images
// that are gone, and what an interrupted copy of an image left.
void remove_unused_of(DirectoryVolume& volume, const std::string& token, Changes& changes);

}  // namespace tally
