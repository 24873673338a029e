#pragma once

#include <set>

#include "userspace/base/error.hpp"

namespace tally::update {

// A root file system that is mounted somewhere else. Its links lead where they would for a process inside it.
class OsTree {
 public:
  explicit OsTree(Path top) : top_(std::move(top)) {}

  // Returns where this program finds one of the tree's absolute paths, which need not exist.
  Path locate(const Path& path) const;
  bool has_file(const Path& path) const;

  // Throws unless it has an os-release file and an init.
  void require_init() const;
  // Throws unless it has the units and the settings with which a trial reports back.
  void require_updater() const;
  // Throws if `running` has modules for that kernel, and this tree has none. Throws `NoSoftReboot` if it only
  // lacks one of those that are `needed`, since a full reboot shows whether that matters.
  void require_modules(const OsTree& running, const std::string& kernel,
                       const std::set<std::string>& needed) const;

  // Copies one of its paths to the same path below `data`, with types, owners, modes and attributes. The copy
  // never exists in part. A path that the tree lacks becomes an empty directory.
  void seed(const Path& path, const Path& data) const;

 private:
  Path top_;
};

}  // namespace tally::update
