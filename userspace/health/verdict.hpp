#pragma once

#include <functional>

#include "userspace/health/finding.hpp"

namespace tally {

struct Patience {
  Duration deadline;  // on the clock
  Duration stable_for;
};

// Looks until everything has held for the whole window, or cannot any more, and gives the last findings.
// A window that opens before the deadline may close after it.
Findings await_verdict(const std::function<Findings()>& look, const Patience& patience, Clock& clock);

}  // namespace tally
