// The rule of blame: a change is guilty only if the old version passes a check that the new one has failed.
// It is all inline, so that the agents read the journal without linking the health checks.
#pragma once

#include "userspace/base/words.hpp"
#include "userspace/trial/history/finding.hpp"

namespace tally {

// The mildest come first.
enum class Blame {
  // The old version fails the same checks. The change waits until they hold.
  Acquitted,
  // They have held since, and the change has had new tries.
  Retried,
  // The old version passes only checks of things outside the machine, whose outage may just have ended. The
  // change
  // gets one more trial.
  Doubtful,
  Guilty,
};
constexpr Words<Blame, 4> kBlames{{"acquitted", "retried", "doubtful", "guilty"}};

// `on_new` is empty if the new version failed before any check could run.
inline Blame assign_blame(const FailedChecks& on_new, const FailedChecks& on_old) {
  Blame blame = on_new.empty() ? Blame::Guilty : Blame::Acquitted;
  for (const FailedCheck& check : on_new) {
    if (!on_old.contains(check)) blame = std::max(blame, check.is_outside ? Blame::Doubtful : Blame::Guilty);
  }
  return blame;
}

// Returns what to add to a failure's cause, with its separator.
inline std::string_view describe(Blame blame) {
  switch (blame) {
    case Blame::Acquitted:
      return "; the old version fails in the same way, so it gets a new trial when that is mended";
    case Blame::Retried: return "; the old version failed in the same way, so it got a new trial";
    case Blame::Doubtful: return "; that may have been an outage, so it gets one more trial";
    case Blame::Guilty: return "";
  }
  __builtin_unreachable();
}

Json failed_checks_json(const FailedChecks& checks);
FailedChecks read_failed_checks(const Json& json);

}  // namespace tally
