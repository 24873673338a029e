// Compares and copies parts of directory trees. Paths are relative to the tree's top. Nothing here follows a
// symbolic link, or enters another file system or subvolume.
#pragma once

#include <sys/stat.h>

#include <map>
#include <optional>
#include <set>

#include "userspace/platform/error.hpp"

namespace tally {

// A directory comes before its contents.
using Paths = std::set<Path>;
// These are a file's extended attributes, by name.
using Attributes = std::map<std::string, std::string>;

// What makes two files the same, beyond their type, owner, mode and extended attributes.
enum class Likeness {
  Contents,         // but a large file that has been written to counts as changed, unread
  ContentsAndTime,  // caches such as Python's depend on the time
  SizeAndTime,
};

// Returns whether `path` is `directory`, or lies below it.
bool is_within(const Path& path, const Path& directory);
bool is_within_any(const Path& path, const Paths& directories);
Attributes attributes_of(const Path& path);
// Gives `to` the owner, mode and extended attributes of `from`, whose status is `facts`.
void copy_attributes(const Path& from, const struct stat& facts, const Path& to);
// Returns nothing if the tree has no such item, or if a link leads to it.
std::optional<struct stat> examine(const Path& tree, const Path& path);
// Returns a regular file's text, or nothing if there is none.
std::optional<std::string> read_text(const Path& tree, const Path& path);

bool differs(const Path& one, const Path& other, const Path& path, Likeness likeness);
// Returns the paths at and below `tops` that only one tree has, or that differ, without those in `skipped`.
Paths find_differences(const Path& one, const Path& other, const Paths& tops, Likeness likeness,
                       const Paths& skipped = {});

// Gives each path in `to` the state that it has in `from`, sharing its blocks where the file system can. A
// directory that should go stays if it is not empty by then. Nothing is durable before `sync_tree`, and a
// second call repairs whatever a power cut has left of the first.
void copy_paths(const Path& from, const Path& to, const Paths& paths);
// Replaces the file in one step, with the owner, mode and attributes that it has in the tree `model`.
void replace_text(const Path& tree, const Path& path, std::string_view text, const Path& model);
void sync_tree(const Path& tree);

}  // namespace tally
