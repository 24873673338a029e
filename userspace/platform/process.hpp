#pragma once

#include <optional>
#include <string>
#include <vector>

#include "userspace/platform/clock.hpp"
#include "userspace/platform/error.hpp"

namespace tally {

struct CommandResult {
  std::optional<std::string> failure;  // "exited with 3", "timed out after 10 s"
  std::string last_line;               // of its output and errors together
  std::string answer = {};             // the start of its output, if that was asked for

  // Returns the failure, followed by the last line if there is one.
  std::string cause() const;
};

struct CommandOptions {
  Path directory = {};
  // If this is set, the output is kept apart from the errors, and returned as the answer.
  bool wants_answer = false;
};

// Runs the command with no input, in a process group of its own. At the time limit, the whole group is
// killed. The command dies with this program, so that it cannot run into a later attempt.
CommandResult run_command(const std::vector<std::string>& command, Duration limit,
                          const CommandOptions& options = {});

}  // namespace tally
