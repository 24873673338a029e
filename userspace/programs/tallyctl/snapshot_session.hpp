// What the snapshot verbs, apt's hooks and the unit start from.
#pragma once

#include "userspace/packages/guard.hpp"
#include "userspace/packages/stores/btrfs.hpp"
#include "userspace/programs/cli/this_host.hpp"

namespace tally {

// `status` reads this copy of the snapshots' state, in the state directory.
constexpr const char* kSnapshotStateCopy = "snapshots.json";

bool are_snapshots_enabled(const Options& options);
// A broken library can kill init in this very boot, which may be no trial and so would hang for good.
void reboot_on_panic(const Options& options);

// Applies the rule of blame to the packages that a restore has taken back, if it has.
std::optional<UndoOutcome> judge_undo(const Options& options, const FailedChecks& failing);

class SnapshotSession {
 public:
  // These throw unless the root is a subvolume. The second reads the settings.
  SnapshotSession(const Options& chosen, snapshot::Settings given);
  explicit SnapshotSession(const Options& chosen)
      : SnapshotSession(chosen, snapshot::Settings::read(chosen.config_directory())) {}
  SnapshotSession(const SnapshotSession&) = delete;

  // Runs the action under the store's lock, and then logs its notes and warnings.
  void with_guard(const std::function<void(snapshot::Guard&, snapshot::Store&)>& action);

  const Options& options;
  snapshot::Settings settings;
  snapshot::Btrfs btrfs;
  ThisHost host;
};

}  // namespace tally
