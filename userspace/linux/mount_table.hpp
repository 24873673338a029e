// What fstab asks for, and what is mounted. Nothing here touches a mount, which may hang.
#pragma once

#include <vector>

#include "userspace/base/error.hpp"

namespace tally {

struct MountLine {
  std::string target;
  bool is_read_only = false;
  // The boot goes on without it: it is `nofail` or `noauto`, or is mounted on demand.
  bool is_optional = false;
  bool is_remote = false;

  // Returns the name of its mount unit.
  std::string unit() const;
};

// These leave out swap, and return nothing if the root has no such table.
std::vector<MountLine> read_fstab(const Path& root);
std::vector<MountLine> read_mounts(const Path& root);

}  // namespace tally
