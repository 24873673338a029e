// Which files go back with a restore, and which are the user's. docs/snapshots.md lists them.
#pragma once

#include "userspace/files/tree_copy.hpp"
#include "userspace/packages/state.hpp"

namespace tally::snapshot {

// Returns the directories and links that go back.
Paths covered_paths();

// Gives each of the `targets` what the user has changed between two states of the root, between which no
// package manager ran. A second call repairs what a power cut has left of the first.
void carry_own_changes(const Path& earlier, const Path& later, const std::vector<Path>& targets);
// Returns the paths that the user has changed between those two.
Paths find_own_changes(const Path& earlier, const Path& later);

// What goes back in /opt and /usr/local, where programs also keep their data.
enum class SharedTrees { PackagesFiles, Whole };
SharedTrees shared_trees_of(const Snapshot& snapshot);

// Takes `root` back to `target`, as far as it can. `failed` is a snapshot of the root from before the first
// call, so a second call finishes the first.
Leftovers restore_files(const Path& root, const Path& failed, const Path& target, SharedTrees shared);
// Returns a line for each of the first few, such as "/etc/hosts: Operation not permitted".
Strings describe(const Leftovers& leftovers);
// Returns the files in /etc whose contents or permissions `restore_files` would change.
Paths find_undone_settings(const Path& failed, const Path& target);

}  // namespace tally::snapshot
