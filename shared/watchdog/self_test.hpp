// The state of the one test of a watchdog that tallyctl can ask the loader for.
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
  };

  Phase phase = Phase::Asked;
  // This is the device's name, or why the test has failed.
  std::string detail = {};

  static std::optional<WatchdogSelfTest> read(Variables& variables);
  Status write(Variables& variables) const;
};

}  // namespace tally
