#pragma once

#include <optional>

#include "shared/entry.hpp"
#include "userspace/platform/directory_volume.hpp"
#include "userspace/platform/lock.hpp"

namespace tally {

// The ESP and, where there is one, the extended boot partition.
class BootPartitions {
 public:
  // Looks for what is not given. With only the ESP given, it is taken to stand alone.
  BootPartitions(const std::optional<Path>& esp, const std::optional<Path>& xbootldr,
                 const std::optional<Path>& root = std::nullopt);

  Volumes volumes() { return {&esp_, xbootldr_ ? &*xbootldr_ : nullptr}; }
  DirectoryVolume& operator[](Partition partition) { return partition == Partition::Esp ? esp_ : *xbootldr_; }
  // On this machine.
  std::string path_of(const EntryFile& file) { return (*this)[file.partition].resolve(file.path()); }
  // Hold it for every change.
  Descriptor lock() const { return lock_partition(esp_.root()); }

 private:
  DirectoryVolume esp_;
  std::optional<DirectoryVolume> xbootldr_;
};

}  // namespace tally
