#pragma once

#include <functional>

#include "userspace/health/finding.hpp"

namespace tally {

struct Patience {
  Duration deadline;  // on the clock
  Duration stable_for;
  // How far the deadline may move while start-up waits for a passphrase or a file system check.
  Duration max_pause{};
};

// Looks until everything has held for the whole window, or cannot any more, and gives the last findings.
// A window that opens before the deadline may close after it. `look` is told the time to the deadline.
Findings await_verdict(const std::function<Findings(Duration)>& look, Patience patience, Clock& clock);

}  // namespace tally
