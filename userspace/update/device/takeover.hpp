#pragma once

#include "userspace/platform/file_system.hpp"
#include "userspace/update/device/running_system.hpp"

namespace tally::update {

// How a poll asks the holder of the lock to hand over. The holder leaves a download as it is, and stops
// waiting for what it has reverted.
class Takeover {
 public:
  Takeover(const RunningSystem& system, FileSystem& files)
      : files_(files), file_(system.path("/run/tallyboot/takeover")) {}

  void request() {
    files_.make_directories(file_.parent_path());
    files_.replace(file_, "");
  }
  bool is_requested() const { return files_.exists(file_); }
  // Whoever gets the lock calls this, so that no request outlives the holder that it was meant for.
  void withdraw() { files_.remove(file_); }

 private:
  FileSystem& files_;
  Path file_;
};

}  // namespace tally::update
