// Runs every health check once.
#pragma once

#include <functional>
#include <map>
#include <string>
#include <vector>

#include "userspace/trial/expectations/expectations.hpp"
#include "userspace/trial/expectations/units.hpp"
#include "userspace/trial/greenboot.hpp"
#include "userspace/trial/settings.hpp"

namespace tally {

// Returns false if the settings excuse the expectation, or the unit that provides it.
bool is_compared(const Expectation& expectation, const HealthSettings& settings);

class Checks {
 public:
  // Returns the units that failed on the last good boot. It is called late, since /var may not be mounted
  // yet.
  using Baseline = std::function<std::vector<std::string>()>;

  // `systemd` may be null if the settings have no unit checks. Without `expectations`, nothing is compared.
  Checks(const HealthSettings& settings, ServiceManager* systemd, Baseline baseline,
         const Expectations* expectations)
      : settings_(settings),
        systemd_(systemd),
        baseline_(std::move(baseline)),
        expectations_(expectations),
        greenboot_(settings.greenboot_dirs) {}

  // Runs the checks once, and never throws: a check that cannot be made is failing. The comparison and the
  // commands wait until start-up is over.
  Findings evaluate(Duration time_left, CheckScope scope = CheckScope::UntilFailure);

 private:
  Finding with_last_failure(Finding finding);
  ExpectationRecord compare(Findings& findings);
  void check_failed_units(Findings& findings, const ExpectationRecord& record, bool started);
  void run_commands(Findings& findings, Duration time_left, CheckScope scope);

  const HealthSettings& settings_;
  ServiceManager* systemd_;
  Baseline baseline_;
  const Expectations* expectations_;
  Greenboot greenboot_;
  // These outlast the restarts that make systemd forget them.
  std::map<std::string, std::string> last_failures_;
};

}  // namespace tally
