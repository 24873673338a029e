#pragma once

#include <optional>

#include "shared/entry.hpp"
#include "userspace/files/directory_volume.hpp"
#include "userspace/files/lock.hpp"

namespace tally {

// The ESP and, where there is one, the extended boot partition.
class BootPartitions {
 public:
  // Searches for a partition whose path is not given. With only the ESP given, there is no extended
  // partition.
  BootPartitions(const std::optional<Path>& esp, const std::optional<Path>& xbootldr,
                 const std::optional<Path>& root = std::nullopt);

  // Returns the ESP that the constructor would take, or throws NoEsp.
  static Path locate_esp(const std::optional<Path>& esp, const std::optional<Path>& root);

  Volumes volumes() { return {&esp_, xbootldr_ ? &*xbootldr_ : nullptr}; }
  DirectoryVolume& operator[](Partition partition) { return partition == Partition::Esp ? esp_ : *xbootldr_; }
  // Returns the file's path in this machine's file system.
  std::string path_of(const EntryFile& file) { return (*this)[file.partition].resolve(file.path()); }
  // Locks both partitions. Hold the lock for every change.
  Descriptor lock() const { return lock_directory(esp_.root()); }

 private:
  DirectoryVolume esp_;
  std::optional<DirectoryVolume> xbootldr_;
};

}  // namespace tally
