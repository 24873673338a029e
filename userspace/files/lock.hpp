// Exclusive locks. Closing the descriptor releases one.
#pragma once

#include <optional>

#include "userspace/base/descriptor.hpp"

namespace tally {

// Whoever can open a file can hold its lock, and could so stall a rollback. These two therefore lock a file
// in the directory that only its owner may open. They create both if need be.
Descriptor lock_state(const Path& directory);
// Returns nothing if another process holds the lock.
std::optional<Descriptor> try_lock_state(const Path& directory);

// Locks the directory itself, where no private file can be: on FAT, and in a bundle. Only its permissions
// keep other users away.
Descriptor lock_directory(const Path& root);
std::optional<Descriptor> try_lock_directory(const Path& root);

}  // namespace tally
