#pragma once

#include "userspace/base/clock.hpp"
#include "userspace/base/words.hpp"
#include "userspace/files/file_system.hpp"
#include "userspace/update/device/running_system.hpp"

namespace tally::update {

constexpr Duration kLongestHold = std::chrono::hours(24);

// Requests that the reboot into a new release should wait. Each ends by itself, and none outlasts a boot.
class RebootHolds {
 public:
  struct Hold {
    std::string name;
    std::chrono::seconds left;
  };

  RebootHolds(const RunningSystem& system, FileSystem& files, Clock& clock)
      : files_(files), clock_(clock), directory_(system.path("/run/tallyboot/holds")) {}

  // Replaces any hold of that name. A time of zero ends it.
  void set(const std::string& name, Duration time);
  std::vector<Hold> active() const;

 private:
  FileSystem& files_;
  Clock& clock_;
  Path directory_;
};

}  // namespace tally::update
