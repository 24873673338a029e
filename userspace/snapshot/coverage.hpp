// Which files go back with a restore, and which are the user's. docs/snapshots.md lists them.
#pragma once

#include <cstdint>

#include "userspace/platform/tree.hpp"

namespace tally::snapshot {

// Returns the directories and links that go back.
Paths covered_paths();

// Gives each of the `targets` what the user has changed between two states of the root, between which no
// package manager ran. A second call repairs what a power cut has left of the first.
void carry_own_changes(const Path& earlier, const Path& later, const std::vector<Path>& targets);
// Returns the paths that `carry_own_changes` would copy.
Paths find_own_changes(const Path& earlier, const Path& later);

struct RestoreScope {
  int64_t snapshot_time = 0;
  // Without this, only dpkg's own files go back in /opt and /usr/local, where programs also keep their data.
  bool is_by_hand = false;
};

// Takes `root` back to `target`. `failed` is a snapshot of the root from before the first call, so a second
// call finishes the first.
void restore_files(const Path& root, const Path& failed, const Path& target, const RestoreScope& scope);
// Returns the files in /etc whose contents or permissions `restore_files` would change.
Paths find_undone_settings(const Path& failed, const Path& target);

}  // namespace tally::snapshot
