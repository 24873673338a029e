#pragma once

#include "userspace/files/file_system.hpp"
#include "userspace/update/device/running_system.hpp"
#include "userspace/update/model/progress.hpp"
#include "userspace/update/model/settings.hpp"
#include "userspace/update/state/journal.hpp"

namespace tally::update {

// Keeps the time at which the next poll is due. That is in /run, so the first poll of a boot is always due.
class Schedule {
 public:
  Schedule(const std::optional<Window>& window, const RunningSystem& system, FileSystem& files, Clock& clock,
           Progress& progress)
      : window_(window),
        system_(system),
        files_(files),
        clock_(clock),
        progress_(progress),
        file_(system.path("/run/tallyboot/next-poll")) {}

  bool is_due() const;
  void poll_in(Duration interval);
  // Puts the next poll off, if it would be due within that time.
  void stay_away(Duration time);
  void poll_soon() { files_.remove(file_); }

  // Returns false if the transaction needs a reboot and the maintenance window is shut.
  bool admits(const Transaction& transaction) const;
  // Says that the transaction waits, and makes a poll due once the window has opened.
  void await_window(const Transaction& transaction);

 private:
  Duration due() const;
  void set_due(Duration time);

  std::optional<Window> window_;
  const RunningSystem& system_;
  FileSystem& files_;
  Clock& clock_;
  Progress& progress_;
  Path file_;
};

}  // namespace tally::update
