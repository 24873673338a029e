#pragma once

#include "userspace/update/device.hpp"

namespace tally::update {

// When the next poll is due. It is kept in /run, so the first poll of a boot always is.
class Schedule {
 public:
  explicit Schedule(Device& device) : device_(device), file_(device.in_system("/run/tallyboot/next-poll")) {}

  bool is_due() const;
  void poll_in(Duration interval);
  void poll_soon() { device_.files.remove(file_); }

  // False if it needs a reboot, and the window is shut. A poll is then due once that has opened.
  bool admits(const Transaction& transaction);

 private:
  Duration due() const;
  void set_due(Duration time);

  Device& device_;
  Path file_;
};

}  // namespace tally::update
