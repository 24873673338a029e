// A directory tree with all that squashfs keeps of it, and the overlay layer that turns one tree into
// another.
#pragma once

#include <map>
#include <memory>

#include "userspace/platform/error.hpp"

struct archive_entry;

namespace tally::update {

class FileTree {
 public:
  // Reads the tree, and throws for what squashfs or overlayfs cannot hold.
  explicit FileTree(Path top);

  // Returns the digest that names the tree. It is stored in manifests, so its definition never changes.
  std::string digest() const;
  // Fills the empty `directory` with what is new or changed since `base`, and with whiteouts for what is
  // gone.
  void stage_changes(const FileTree& base, const Path& directory) const;

 private:
  struct Item {
    std::shared_ptr<archive_entry> entry;
    // This is a file's digest, or a link's target.
    std::string contents;
    // For a file with several names in the tree, these are the first name and the digest of all names.
    std::string first_name = {};
    std::string all_names = {};

    // Returns everything about the item that counts for the tree's digest.
    std::vector<std::string> fields() const;
  };

  Path top_;
  // The keys are relative paths, so a directory comes before its items.
  std::map<std::string, Item> items_;
};

}  // namespace tally::update
