#pragma once

#include "userspace/base/words.hpp"

namespace tally::update {

// Where a run stopped.
enum class Outcome {
  Idle,
  AlreadyInstalled,
  Prepared,
  Updated,
  AwaitsWindow,
  AwaitsReboot,
  Rebooting,
  Committed,
  Reverted
};
constexpr Words<Outcome, 9> kOutcomes{{"idle", "already-installed", "prepared", "updated", "awaits-window",
                                       "awaits-reboot", "rebooting", "committed", "reverted"}};

// A run returns an error in place of an outcome when it stops for a reason that its caller has to expect:
//   Postponed, Unreachable  The transaction stays as it is, and a later run goes on with it.
//   Cancelled               The same, but the run that has asked for the lock reverts it.
//   RebootRefused           The same, but only a reboot leads on.
//   FailedBefore, NotNewer  The release is not wanted, and nothing has changed.
// It throws when it refuses a bundle or a request, and when it cannot write the journal.
using RunResult = Expected<Outcome>;

}  // namespace tally::update
