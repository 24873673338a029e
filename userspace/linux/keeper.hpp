// systemd-run would do this with a control group, but commands also run where there is no systemd: on a build
// machine, under --root, and when the bus is what has failed. timeout(1) misses a child that has left its
// process group.
#pragma once

#include <sys/types.h>

#include <memory>
#include <vector>

#include "userspace/base/error.hpp"

namespace tally {

// Where a command runs.
struct CommandPlace {
  Path directory = {};
  // With any of these, the root file system is read-only for the command, but for these directories and for
  // what is mounted on it.
  std::vector<Path> writable = {};
};

// A process that stands between this program and a command. When it gets SIGTERM, or this program dies, it
// kills the command and all that the command has started. It holds this program's locks until they have
// ended.
class Keeper {
 public:
  // The keeper and the command write this into memory that they share with this program.
  struct Report {
    // This is errno if the command could not be started.
    int start_error;
    int wait_status;
    // This is the signal that has ended the keeper before the command, or zero.
    int own_signal;
  };

  // Starts the command in a process group of its own.
  static Result<Keeper> start(const std::vector<std::string>& command, const CommandPlace& place, int input,
                              int output, int errors);

  pid_t pid() const { return pid_; }
  // It is complete once the keeper has exited.
  const Report& report() const { return *report_; }

 private:
  Keeper(pid_t pid, std::shared_ptr<Report> report) : pid_(pid), report_(std::move(report)) {}

  pid_t pid_;
  std::shared_ptr<Report> report_;
};

}  // namespace tally
