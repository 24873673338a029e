#pragma once

#include "userspace/files/file_system.hpp"
#include "userspace/update/device/running_system.hpp"

namespace tally::update {

using TakenOver = ErrorWith<ErrorCode::Postponed>;
using Cancelled = ErrorWith<ErrorCode::Cancelled>;

// How another run asks the holder of the lock to hand over. The holder leaves a download as it is, and stops
// waiting for what it has reverted.
class Takeover {
 public:
  // For a cancellation, the holder also stops at any later point before its reboot or its commit.
  enum class Purpose { Poll, Cancellation };

  Takeover(const RunningSystem& system, FileSystem& files)
      : files_(files), file_(system.path("/run/tallyboot/takeover")) {}

  // A cancellation stands, whatever is requested after it.
  void request(Purpose purpose) {
    if (is_cancellation()) return;
    files_.make_directories(file_.parent_path());
    files_.replace(file_, purpose == Purpose::Cancellation ? "cancel\n" : "");
  }
  bool is_requested() const { return files_.exists(file_); }
  bool is_cancellation() const { return files_.size_of(file_).value_or(0) > 0; }
  void stop_if_cancelled() const {
    if (is_cancellation()) throw Cancelled("'tallyupdate cancel' has stopped this run");
  }
  void stop_if_requested() const {
    if (is_requested()) throw TakenOver("a poll has taken over the download");
  }
  // Whoever gets the lock calls this, so that no request outlives the holder that it was meant for.
  void withdraw() { files_.remove(file_); }

 private:
  FileSystem& files_;
  Path file_;
};

}  // namespace tally::update
