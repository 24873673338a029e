#pragma once

#include <functional>

#include "userspace/trial/history/finding.hpp"

namespace tally {

struct VerdictTiming {
  // This is a time on the monotonic clock.
  Duration deadline;
  Duration stable_for;
  // The deadline may move by this much while the findings are paused, and no bad verdict is given then.
  Duration max_pause{};
};

// Calls `evaluate` until every check has held for `stable_for`, or no longer can, and returns the last
// findings. That period may end after the deadline if it began before it. `evaluate` is given the time to the
// deadline.
Findings await_verdict(const std::function<Findings(Duration)>& evaluate, VerdictTiming timing, Clock& clock);
// Does the same for only those checks, and for start-up and the checks' own faults, without which they are
// not made.
Findings await_checks(const FailedChecks& wanted, const std::function<Findings(Duration)>& evaluate,
                      VerdictTiming timing, Clock& clock);

}  // namespace tally
