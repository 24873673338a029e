// What the loader has learnt about the machine's watchdog, and the one test of it that tallyctl can ask for.
#pragma once

#include "shared/variables.hpp"

namespace tally {

struct WatchdogSelfTest {
  enum class Phase {
    Asked,
    Arming,
    Waiting,  // for the reset
    Passed,
    Failed,
    Untested,  // arming it has done no harm
    Crashed,   // the machine crashed or hung while it was being armed
  };

  Phase phase = Phase::Asked;
  // This is the device's name, or why the test has failed.
  std::string detail = {};

  static std::optional<WatchdogSelfTest> read(Variables& variables);
  Status write(Variables& variables) const;
};

}  // namespace tally
