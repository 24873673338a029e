// What the snapshot verbs, apt's hooks and the unit start from.
#pragma once

#include "userspace/host/this_host.hpp"
#include "userspace/packages/snapshots.hpp"
#include "userspace/packages/stores/btrfs.hpp"

namespace tally::snapshot {

// `status` reads this copy of the snapshots' state, in the state directory.
constexpr const char* kSnapshotStateCopy = "snapshots.json";

bool are_snapshots_enabled(const Target& target);
// A broken library can kill init in this very boot, which may be no trial and so would hang for good.
void reboot_on_panic(const Target& target);

// Applies the rule of blame to the packages that a restore has taken back, if it has.
std::optional<UndoOutcome> judge_undo(const Target& target, const FailedChecks& failing);

class Session {
 public:
  // These throw unless the root is a subvolume. The second reads the settings.
  Session(const Target& chosen, Settings given);
  explicit Session(const Target& chosen) : Session(chosen, Settings::read(chosen.config_directory())) {}
  Session(const Session&) = delete;

  // Runs the action under the store's lock, and then logs its notes and warnings.
  void with_snapshots(const std::function<void(Snapshots&)>& action);

  const Target& target;
  Settings settings;
  Btrfs btrfs;
  ThisHost host;
};

}  // namespace tally::snapshot
