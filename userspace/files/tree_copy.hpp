// Copies parts of directory trees, under the rules of tree.hpp.
#pragma once

#include <functional>

#include "userspace/files/tree.hpp"

namespace tally {

// Gives `to` the owner, mode and extended attributes of `from`, whose status is `facts`.
void copy_attributes(const Path& from, const struct stat& facts, const Path& to);
// Returns the bytes that a copy of the file takes, which are fewer than its size if it has holes.
uint64_t bytes_of_copy(const Path& file, const struct stat& facts);

// Gives each path in `to` the state that it has in `from`, sharing its blocks where the file system can. A
// directory that should go stays if it is not empty by then. Nothing is durable before `sync_tree`, and a
// second call repairs whatever a power cut has left of the first.
void copy_paths(const Path& from, const Path& to, const Paths& paths);
// Does that for all that differs between two directories, but for `skipped`.
void copy_tree(const Path& from, const Path& to, CompareBy compare_by, const Paths& skipped = {});
// Copies one item to another path, and makes the directories that it lacks like those of `from`.
void copy_item(const Path& from, const Path& path, const Path& to, const Path& new_path);

// These are the paths that are not as they should be, each with the reason.
using Leftovers = std::map<Path, Error>;

// Does the work for one path, and adds that to the leftovers if it fails.
void attempt(const Path& path, Leftovers& leftovers, const std::function<void()>& work);

// Does what `copy_paths` does, to a tree that is in use. It goes on after a path that fails. A directory that
// still holds files when a file or a link needs its place is renamed. Files for which `keeps_time` is false
// get the present time.
Leftovers put_paths_back(const Path& from, const Path& to, const Paths& paths,
                         const std::function<bool(const Path&)>& keeps_time);

// Replaces the file in one step, with the owner, mode and attributes that it has in the tree `model`.
void replace_text(const Path& tree, const Path& path, std::string_view text, const Path& model);

}  // namespace tally
