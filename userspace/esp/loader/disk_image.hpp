// The boot partitions of a disk image, which are worked on as directories. It needs mtools, and no privilege.
#pragma once

#include <map>
#include <optional>

#include "shared/volume.hpp"
#include "userspace/files/scratch.hpp"

namespace tally {

class DiskImage {
 public:
  // Copies the partitions' files out of the image. It throws NoEsp if the image has no ESP.
  explicit DiskImage(const Path& image);

  // Returns the directory that stands for a partition, or nothing if the image lacks that one.
  std::optional<Path> directory_of(Partition partition) const;
  // Returns a directory that does not exist.
  Path nowhere() const { return scratch_ / "nowhere"; }
  // Makes in the image the changes that were made in the directories.
  void write_back() const;

 private:
  struct Stamp {
    bool is_directory;
    // A file that was renamed onto another may have the same time.
    uint64_t inode;
    std::filesystem::file_time_type time;

    bool operator==(const Stamp&) const = default;
  };
  using Stamps = std::map<Path, Stamp>;

  struct Extracted {
    // This is how mtools names the file system.
    std::string location;
    Path directory;
    Stamps original;
  };

  static Stamps stamps_below(const Path& directory);

  Scratch scratch_;
  Path image_;
  std::map<Partition, Extracted> partitions_;
};

}  // namespace tally
