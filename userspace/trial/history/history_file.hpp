#pragma once

#include <functional>

#include "userspace/base/error.hpp"
#include "userspace/files/state_file.hpp"
#include "userspace/trial/history/history.hpp"

namespace tally {

// history.json in the state directory.
class HistoryFile {
 public:
  explicit HistoryFile(const Path& state_directory);

  // Returns an empty history if there is no file yet, and throws if the file cannot be read.
  History read() const;
  // Returns the checks that a change waits for, and none if the file cannot be read.
  FailedChecks shared_failures() const;
  // Applies `change` under a lock, and writes only if that changed something. A damaged file is set aside,
  // and one of a newer format is left alone.
  void update(const std::function<void(History&)>& change) const;
  // Resets the count of the entry's tries, so that a new run of tries is not taken for the old one. A failure
  // is only logged.
  void forget_tries(const std::string& id) const;

 private:
  StateFile<History> file_;
};

}  // namespace tally
