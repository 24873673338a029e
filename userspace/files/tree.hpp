// Examines and compares directory trees. Paths are relative to the tree's top. Only `resolve_in` follows a
// symbolic link, and nothing enters another file system or subvolume.
#pragma once

#include <sys/stat.h>

#include <map>
#include <optional>
#include <set>

#include "userspace/base/descriptor.hpp"
#include "userspace/base/error.hpp"

namespace tally {

// A directory comes before its contents.
using Paths = std::set<Path>;
// These are a file's extended attributes, by name.
using Attributes = std::map<std::string, std::string>;

// What makes two files the same, beyond their type, owner, mode and extended attributes.
enum class CompareBy {
  Contents,         // but a large file that has been written to counts as changed, unread
  ContentsAndTime,  // caches such as Python's depend on the time
  SizeAndTime,
};

// Returns whether `path` is `directory`, or lies below it.
bool is_within(const Path& path, const Path& directory);
bool is_within_any(const Path& path, const Paths& directories);
// Returns those of the paths that are within the directory, relative to it.
Paths paths_below(const Path& directory, const Paths& paths);
// A file that this creates is private.
Descriptor open_without_link(const Path& path, int flags);
Attributes attributes_of(const Path& path);
// It also knows a bind mount.
bool is_mount_point(const Path& path);
// Returns where the path leads with the tree as the root, or the path itself if its links form a loop.
Path resolve_in(const Path& tree, const Path& path);
// Returns nothing if the tree has no such item, or if a link leads to it.
std::optional<struct stat> examine(const Path& tree, const Path& path);
bool is_directory_in(const Path& tree, const Path& path);
// Returns a regular file's text, or nothing if there is none.
std::optional<std::string> read_text(const Path& tree, const Path& path);

bool differs(const Path& one, const Path& other, const Path& path, CompareBy compare_by);
// Returns the paths at and below `tops` that only one tree has, or that differ, without those in `skipped`.
// A file with several names differs under all of them, or under none.
Paths find_differences(const Path& one, const Path& other, const Paths& tops, CompareBy compare_by,
                       const Paths& skipped = {});

void sync_tree(const Path& tree);

}  // namespace tally
