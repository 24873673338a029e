// The entries of the snapshots, and the trial of the system's own. It holds the partitions' lock while it
// lives.
#pragma once

#include "userspace/esp/entries/entry_editor.hpp"
#include "userspace/esp/entries/installation.hpp"
#include "userspace/esp/partition/changes.hpp"
#include "userspace/esp/partition/partitions.hpp"
#include "userspace/packages/state.hpp"

namespace tally::snapshot {

// The kernel that is running, which a snapshot's entry has to start.
struct RunningKernel {
  std::string version;
  // Without this, only an entry that was built after this boot began can restore.
  bool has_agent = false;
};

// What becomes of the best entry if all of the system's have failed.
enum class FailedEntry { StaysBad, GetsNewTries };

class Entries {
 public:
  Entries(BootPartitions partitions, Variables& variables, const Path& root, Changes& changes);
  Entries(const Entries&) = delete;

  // Throws unless there is room for a new initramfs of that kernel, and for a snapshot's entry.
  void check_room(const RunningKernel& kernel);
  // Adds a good entry for the snapshot, with files that no kernel hook overwrites or removes.
  BootState publish(uint32_t number, int64_t time, const RunningKernel& kernel);
  // Returns the numbers of the snapshots whose entries can boot.
  std::set<uint32_t> published();
  // Removes the entries of the snapshots that the state does not have, with the files that only they use.
  void sweep(const State& state);

  // Returns the system's good entries, any of which would start a broken root unjudged.
  EntryKeys find_unarmed(FailedEntry failed);
  // Gives those of the entries that have not begun their trial new tries: all for the one that boots next,
  // and one for each fallback. Returns their ids.
  Strings arm(const EntryKeys& keys, const EntryKeys& unarmed);
  // Makes those of the entries good again that have not been tried.
  void disarm(const EntryKeys& keys);
  // Returns whether one of the system's own entries has started this boot, and is good by now.
  bool has_booted_good();
  // Returns the ids of the system's entries that have spent a try, best first.
  Strings tried_ids();

  // Sees to it that the system has a good entry without the snapshot's, or throws if that one's kernel has
  // left the root.
  void keep_one_good(const BootState& boot, const EntryKeys& armed, const Path& root);
  // Makes the entries those of the snapshot's time: its kernel is good again, and later ones are removed.
  void reinstate(const BootState& boot, const EntryKeys& armed);
  // Makes the entries good again that were good before their trial, and has the loader leave the snapshot's
  // entry.
  void pardon(const BootState& boot, const EntryKeys& armed);

 private:
  // Every change to a file calls this, and so ends the life of all pointers to entries.
  void read_again();
  Catalog& catalog() { return editor_->catalog(); }
  std::vector<Entry*> system_entries();
  Entry* find(const EntryKey& key);
  const Entry& find_model(const RunningKernel& kernel);
  std::optional<Entry> find_own(const BootState& boot);
  void make_good(const EntryKey& key);
  void write_model(const BootState& boot, const Entry& own);

  BootPartitions partitions_;
  Descriptor lock_;
  Variables& variables_;
  KernelSettings settings_;
  Changes& changes_;
  // New entries go here.
  Partition partition_;
  std::optional<EntryEditor> editor_;
  std::optional<Installation> system_;
};

}  // namespace tally::snapshot
