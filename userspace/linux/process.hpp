#pragma once

#include <functional>
#include <optional>
#include <string>
#include <vector>

#include "userspace/base/clock.hpp"
#include "userspace/linux/keeper.hpp"

namespace tally {

struct CommandResult {
  std::optional<std::string> failure;  // "exited with 3", "timed out after 10 s"
  std::string last_line;               // of its output and errors together
  std::string answer = {};             // the start of its output, if that was asked for
  int exit_status = 0;                 // if it has exited

  // Returns the failure, followed by the last line if there is one.
  std::string cause() const;
};

using LineLog = std::function<void(const std::string& line)>;

struct CommandOptions {
  CommandPlace place = {};
  // If this is set, the output is kept apart from the errors, and returned as the answer.
  bool wants_answer = false;
  // This gets the first 2,000 lines of the output and of the errors, and then a line that sums up the rest.
  LineLog log = {};
  std::string input = {};
};

// Runs the command. At the time limit, and when this program dies, the command is killed with
// all that it has started, so that nothing runs into a later attempt.
CommandResult run_command(const std::vector<std::string>& command, Duration limit,
                          const CommandOptions& options = {});

// Runs a program that makes or changes an image, in the same way for every user, and throws if it fails. The
// words may begin with settings such as "NAME=value". The error names `package`, which has the program.
void run_tool(std::string_view package, const std::vector<std::string>& words,
              const CommandOptions& options = {});

}  // namespace tally
