#pragma once

#include "shared/volume.hpp"
#include "userspace/base/error.hpp"

namespace tally {

// A mounted boot partition, or any directory that stands for one.
class DirectoryVolume final : public Volume {
 public:
  explicit DirectoryVolume(Path root) : root_(std::move(root)) {}

  const Path& root() const { return root_; }
  // Returns the path in this machine's file system. It follows the case of what exists, as FAT would, and
  // never leaves the root.
  Path resolve(std::string_view path) const;

  Result<std::vector<DirectoryItem>> list(std::string_view directory) override;
  Result<uint64_t> size_of(std::string_view path) override;
  Result<std::string> read(std::string_view path, uint64_t offset, size_t length) override;
  Status write(std::string_view path, std::string_view bytes) override;
  Status rename(std::string_view from, std::string_view to) override;
  Status remove(std::string_view path) override;

 private:
  // Returns the path as it is spelled, which spares most paths a search. Returns an empty one if it might
  // leave the root.
  std::string literal_path(std::string_view path) const;

  Path root_;
};

}  // namespace tally
