// Takes a system over, keeps its loader up to date, and gives it back. The caller holds the partitions' lock.
#pragma once

#include "userspace/setup/write_context.hpp"

namespace tally {

// Without a `loader`, these two take the one that came with this program.
void set_up_loader(const Target& target, WriteContext& context, const std::optional<Path>& loader);
void renew_loader(const Target& target, WriteContext& context, const std::optional<Path>& loader);

enum class Removal { Always, IfBootable };
void take_loader_down(const Target& target, WriteContext& context, Removal removal);
// This follows that, without the lock. It drops the expectations and the snapshots.
void forget_system(const Target& target, Changes& changes);

enum class Moment { AfterStartup, Shutdown };
// Returns the failure of a new loader, if that is news.
std::optional<std::string> maintain_loader(const Target& target, WriteContext& context, Moment moment);

// Notes which watchdog the loader may arm. It does nothing for an image, a chroot or a dry run, and its
// failure is only a warning.
void prepare_watchdog(const Target& target, WriteContext& context);

}  // namespace tally
