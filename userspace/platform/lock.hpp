// Exclusive locks. Closing the descriptor releases one.
#pragma once

#include <optional>

#include "userspace/platform/files.hpp"

namespace tally {

// Whoever can open a file can hold its lock, and could so stall a rollback. These two therefore lock a file
// in the directory that only its owner may open. They create both if need be.
Descriptor lock_state(const Path& directory);
// Returns nothing if another process holds the lock.
std::optional<Descriptor> try_lock_state(const Path& directory);

// Locks the directory itself, since FAT has no private files. Only the mount options keep other users away.
Descriptor lock_partition(const Path& root);

}  // namespace tally
