// Runs every health check once.
#pragma once

#include <functional>
#include <map>
#include <string>
#include <vector>

#include "userspace/trial/expectations/expectations.hpp"
#include "userspace/trial/expectations/units.hpp"
#include "userspace/trial/greenboot.hpp"
#include "userspace/trial/host.hpp"
#include "userspace/trial/settings.hpp"

namespace tally {

// Returns false if the settings excuse the expectation, or the unit that provides it.
bool is_compared(const Expectation& expectation, const HealthSettings& settings);

class Checks {
 public:
  enum class Occasion {
    // A boot is judged, and so start-up has to end.
    Boot,
    // Start-up has to end only if a check needs systemd.
    Request,
    // A package manager may itself be a part of start-up, which then cannot end before it does.
    PackageRun,
  };

  // The arguments must outlive it. Failures of the `excused` units do not count. By default, they are those
  // that failed on the last good boot.
  Checks(Host& host, const HealthSettings& settings, Occasion occasion,
         std::optional<Strings> excused = std::nullopt);

  // Returns null if no check asks systemd.
  ServiceManager* systemd() const { return systemd_; }
  // Runs the checks once, and never throws: a check that cannot be made is failing. The comparison and the
  // commands wait until start-up is over.
  Findings evaluate(Duration time_left, CheckScope scope = CheckScope::UntilFailure);

 private:
  Finding with_last_failure(Finding finding);
  ExpectationRecord compare(Findings& findings);
  void check_failed_units(Findings& findings, const ExpectationRecord& record, bool started);
  void run_commands(Findings& findings, Duration time_left, CheckScope scope);

  Host& host_;
  const HealthSettings& settings_;
  Occasion occasion_;
  ServiceManager* systemd_ = nullptr;
  std::optional<Strings> excused_;
  const Expectations* expectations_;
  Greenboot greenboot_;
  // These outlast the restarts that make systemd forget them.
  std::map<std::string, std::string> last_failures_;
};

}  // namespace tally
