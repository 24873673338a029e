// All that snapshots need from the file system. Whatever else they do works on plain files.
#pragma once

#include <cstdint>

#include "userspace/base/error.hpp"

namespace tally::snapshot {

enum class Access { ReadOnly, Writable };

struct Usage {
  uint64_t free_bytes = 0;
  uint64_t total_bytes = 0;
};

class Subvolumes {
 public:
  virtual ~Subvolumes() = default;

  // Returns the root's subvolume, with nothing mounted on its directories.
  virtual Path root() const = 0;
  // Returns the directory for this root's snapshots. It is outside the root, and may not exist yet.
  virtual Path store() const = 0;

  // Makes `copy` a snapshot of `subvolume`, in one durable step. Nested subvolumes become empty directories.
  virtual void snapshot(const Path& subvolume, const Path& copy, Access access) = 0;
  virtual void remove(const Path& subvolume) = 0;
  // Waits until the space of the removed subvolumes is free.
  virtual void await_reclaim() = 0;
  virtual Usage usage() = 0;
};

}  // namespace tally::snapshot
