#pragma once

#include <optional>
#include <string>
#include <vector>

#include "userspace/platform/clock.hpp"

namespace tally {

struct CommandResult {
  std::optional<std::string> failure;  // "exited with 3", "timed out after 10 s"
  std::string last_line;               // of its output and errors together

  // The failure, with the last line if there is one.
  std::string cause() const;
};

// Runs it with no input, in a process group of its own. At the time limit, the whole group is killed.
CommandResult run_command(const std::vector<std::string>& command, Duration limit);

}  // namespace tally
