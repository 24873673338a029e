#pragma once

#include <functional>

#include "userspace/health/history.hpp"
#include "userspace/platform/error.hpp"

namespace tally {

// history.json in the state directory.
class HistoryFile {
 public:
  explicit HistoryFile(const Path& state_directory) : path_(state_directory / "history.json") {}

  // Empty if there is none yet. Throws if it cannot be read.
  History read() const;
  // Under a lock. Writes only if `change` changed something. A damaged file is set aside, a newer one kept.
  void update(const std::function<void(History&)>& change) const;

 private:
  Path path_;
};

}  // namespace tally
