// A directory tree with all that squashfs keeps of it, and the overlay layer that turns one into another.
#pragma once

#include <sys/types.h>

#include <map>

#include "userspace/platform/error.hpp"

namespace tally::update {

struct TreeItem {
  mode_t mode = 0;
  uid_t owner = 0;
  gid_t group = 0;
  time_t modified = 0;
  dev_t device = 0;
  std::string contents;  // a file's digest, or a link's target
  std::map<std::string, std::string> attributes;
  // Of a file with several names in the tree: the first, and the digest of them all.
  std::string first_name;
  std::string names;

  bool operator==(const TreeItem&) const = default;
};

class FileTree {
 public:
  // Throws for what squashfs or overlayfs cannot hold.
  explicit FileTree(Path top);

  std::string digest() const;
  // Fills the empty `directory` with what is new or changed since `base`, and with whiteouts for what is
  // gone.
  void stage_changes(const FileTree& base, const Path& directory) const;

 private:
  void create(const std::string& name, const Path& directory) const;

  Path top_;
  // By relative path, so a directory comes before its items.
  std::map<std::string, TreeItem> items_;
};

}  // namespace tally::update
