// Turns snapshots on and off.
#pragma once

#include "userspace/packages/session.hpp"

namespace tally::snapshot {

// Throws if they could not work here.
void turn_snapshots_on(const Target& target);
// This is for the running system, and does nothing where snapshots cannot work.
void enable_snapshots_by_default(const Target& target, Changes& changes);
void delete_snapshots(const Target& target);
// Returns whether dpkg manages the root. On a device, the updater covers it.
bool is_managed_by_dpkg(const Target& target);

}  // namespace tally::snapshot
