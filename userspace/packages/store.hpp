// A root's snapshots and their state, outside that root. It holds a lock for as long as it lives.
//
// Snapshots of the root also mark where each run of a package manager begins and ends. What changed between
// two runs is the user's, and is carried into a writable copy of each older snapshot: its target. A restore
// makes the root equal to that target.
#pragma once

#include "userspace/base/descriptor.hpp"
#include "userspace/packages/state.hpp"
#include "userspace/packages/stores/subvolumes.hpp"

namespace tally::snapshot {

// Btrfs needs this much for its own trees, and a restore a little more.
constexpr uint64_t kLeastFreeBytes = uint64_t{256} * 1024 * 1024;

class Store {
 public:
  // Each `save` also writes the state to `copy`, where `tallyctl status` reads it without being root.
  explicit Store(Subvolumes& subvolumes, std::optional<Path> copy = std::nullopt);

  // Returns whether this root has ever had a snapshot.
  static bool exists(const Subvolumes& subvolumes);
  // Removes all snapshots and the state, even if that cannot be read.
  static void destroy(Subvolumes& subvolumes);

  // Makes the state durable. The methods below that change it have done so when they return.
  void save();
  // Forgets what has not been saved.
  void reload();

  Path root() const { return subvolumes_.root(); }
  Path root_of(uint32_t number) const;
  // Returns what a restore of that snapshot leads to, as of the last `carry_own_changes`.
  Path target_of(uint32_t number) const;
  // Returns the snapshot's copy of a /boot that is a file system of its own. It may not exist.
  Path boot_of(uint32_t number) const;
  // Returns the root as the last run left it, or nothing during a run.
  std::optional<Path> mark() const;

  // Brings the store's copy of /boot up to date, from which snapshots take theirs at no cost.
  void mirror_boot(const Path& boot);
  // Snapshots the root as number `last_number + 1`, and adds it to the state. The caller saves that.
  void take(Snapshot snapshot, const std::optional<Path>& boot = std::nullopt);
  // From now on, changes are a package manager's. It does not save.
  void begin_run(Run run);
  // From now on, changes are the user's.
  void end_run();
  void carry_own_changes();
  // Begins a run that leads back to that failed root, and saves. Returns the root as it is now, and the
  // failed one with the user's changes since the restore.
  std::pair<Path, Path> begin_return_to(uint32_t failed_root);

  void remove(uint32_t number);
  enum class Need { Precaution, Urgent };
  // Removes snapshots, oldest first, while less than `wanted` bytes are free. The last good one and those of
  // a restore stay, and the last failed root goes only in urgent need. Returns whether there is room.
  bool make_room(uint64_t wanted, Need need = Need::Urgent);
  // Frees the few megabytes that each snapshot sets aside for a full disk.
  void release_reserve();
  Usage usage() { return subvolumes_.usage(); }
  // Removes the subvolumes that the state does not name.
  void sweep();

  const State& state() const { return state_; }

 private:
  // Only these two decide what becomes of a change.
  friend class Snapshots;
  friend class RestoreAgent;

  bool is_being_restored(const Snapshot& snapshot) const;
  void fill_reserve();
  std::string take_mark();
  void end_interval(const std::string& at, uint32_t last_snapshot);

  Subvolumes& subvolumes_;
  Path directory_;
  Descriptor lock_;
  std::optional<Path> copy_;
  State state_;
};

}  // namespace tally::snapshot
