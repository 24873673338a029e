// Runs every configured health check once.
#pragma once

#include <functional>
#include <map>
#include <string>
#include <vector>

#include "userspace/health/finding.hpp"
#include "userspace/health/greenboot.hpp"
#include "userspace/health/settings.hpp"
#include "userspace/platform/service_manager.hpp"

namespace tally {

// Checks whether start-up is over. A unit that is ordered after the verdict keeps the default target from
// being reached, so start-up is also over when every job that remains waits for another.
Finding check_startup(ServiceManager& systemd);

// Returns whether a job is waiting for a passphrase, or checking a file system.
bool is_startup_paused(ServiceManager& systemd);

// Returns whether the system is shutting down, and false if systemd does not answer.
bool is_shutting_down(ServiceManager& systemd);

// Returns a text such as "app.service failed: it exited with 3". `last_failure` may be empty.
std::string describe_unit_fault(const std::string& unit, std::string_view fault,
                                const std::string& last_failure);

// Returns the failed units without tallyboot's own, which only repeat a verdict.
std::vector<std::string> foreign_failed_units(ServiceManager& systemd);

class Checks {
 public:
  // Returns the units that failed on the last good boot. It is called late, since /var may not be mounted
  // yet.
  using Baseline = std::function<std::vector<std::string>()>;

  // `systemd` may be null if the settings have no unit checks.
  Checks(const HealthSettings& settings, ServiceManager* systemd, Baseline baseline)
      : settings_(settings),
        systemd_(systemd),
        baseline_(std::move(baseline)),
        greenboot_(settings.greenboot_dirs) {}

  // Runs the checks once, and never throws: a check that cannot be made is failing. Commands run only once
  // start-up is over.
  Findings evaluate(Duration time_left, CheckScope scope = CheckScope::UntilFailure);

 private:
  Finding check_listed_unit(const std::string& name);
  void check_units(Findings& findings, bool started);
  void run_commands(Findings& findings, Duration time_left, CheckScope scope);

  const HealthSettings& settings_;
  ServiceManager* systemd_;
  Baseline baseline_;
  Greenboot greenboot_;
  // These outlast the restarts that make systemd forget them.
  std::map<std::string, std::string> last_failures_;
};

}  // namespace tally
