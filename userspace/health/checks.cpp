#include "userspace/health/checks.hpp"

#include <fmt/ranges.h>

#include "shared/glob.hpp"
#include "userspace/platform/process.hpp"

namespace tally {
namespace {

// greenboot's scripts have no limit of their own, so they get the time to the deadline, and at least this.
constexpr Duration kShortestScriptLimit = std::chrono::seconds(30);

std::vector<std::string> without_our_own(std::vector<std::string> units) {
  std::erase_if(units, [](const std::string& unit) { return unit.starts_with("tallyboot-"); });
  return units;
}

bool lists(const std::vector<std::string>& names, const std::string& name) {
  return std::find(names.begin(), names.end(), name) != names.end();
}

Finding check_unit(const std::string& name, const UnitStatus& status) {
  switch (status.state) {
    case UnitState::Active: return {name, CheckStatus::Passing, name + " is active", status.active_since};
    case UnitState::Failed: return {name, CheckStatus::FailedForGood, name + " failed"};
    case UnitState::Missing: return {name, CheckStatus::Failing, name + " does not exist"};
    case UnitState::Masked: return {name, CheckStatus::Failing, name + " is masked"};
    case UnitState::Changing:
    case UnitState::Inactive: return {name, CheckStatus::Failing, name + " is not active"};
  }
  __builtin_unreachable();
}

}  // namespace

Finding check_startup(ServiceManager& systemd) {
  const auto failing = [](std::string detail) {
    return Finding{"start-up", CheckStatus::Failing, std::move(detail)};
  };
  switch (systemd.system_state()) {
    case SystemState::Maintenance: return failing("the system is in emergency or rescue mode");
    case SystemState::Stopping: return failing("the system is shutting down");
    case SystemState::Up: break;
  }
  const std::string target = systemd.boot_target();
  const UnitState state = systemd.unit(target).state;
  if (state != UnitState::Active) {
    const auto busy = without_our_own(systemd.busy_units());
    if (!busy.empty()) return failing(format_text("start-up is waiting for {}", fmt::join(busy, ", ")));
    // A job that fails for a missing device leaves no failed unit behind.
    if (state != UnitState::Changing) return failing(target + " was not reached");
  }
  return {"start-up", CheckStatus::Passing, "start-up has settled"};
}

bool is_startup_paused(ServiceManager& systemd) {
  const std::vector<std::string> busy = systemd.busy_units();
  return std::any_of(busy.begin(), busy.end(), [](const std::string& unit) {
    return unit.starts_with("systemd-cryptsetup@") || unit.starts_with("systemd-fsck") ||
           unit.starts_with("systemd-quotacheck") ||
           // It may be copying data for a checkpoint.
           unit == "tallyboot-services.service";
  });
}

bool is_shutting_down(ServiceManager& systemd) {
  try {
    return systemd.system_state() == SystemState::Stopping;
  } catch (const Error&) {
    return false;
  }
}

std::string describe_unit_fault(const std::string& unit, std::string_view fault,
                                const std::string& last_failure) {
  return format_text("{} {}{}{}", unit, fault, last_failure.empty() ? "" : ": it ", last_failure);
}

std::vector<std::string> foreign_failed_units(ServiceManager& systemd) {
  return without_our_own(systemd.failed_units());
}

Findings Checks::evaluate(Duration time_left, CheckScope scope) {
  Findings findings;
  try {
    bool started = true;
    if (systemd_ != nullptr) {
      findings.all.push_back(check_startup(*systemd_));
      started = findings.healthy();
      check_units(findings, started);
    }
    for (const std::string& fault : settings_.faults) {
      findings.all.push_back(
          {"configuration", started ? CheckStatus::FailedForGood : CheckStatus::Failing, fault});
    }
    if (scope == CheckScope::All || (started && !findings.has(CheckStatus::FailedForGood)))
      run_commands(findings, time_left, scope);
    findings.is_paused = systemd_ != nullptr && !findings.healthy() && is_startup_paused(*systemd_);
  } catch (const std::exception& error) {
    findings.all.push_back({"health", CheckStatus::Failing, error.what()});
  }
  return findings;
}

Finding Checks::check_listed_unit(const std::string& name) {
  Finding finding = check_unit(name, systemd_->unit(name));
  const ServiceRuns runs = systemd_->runs_of(name);
  std::string& last_failure = last_failures_[name];
  if (!runs.last_failure.empty()) last_failure = runs.last_failure;
  if (finding.is_failure() && !last_failure.empty()) finding.detail += ": it " + last_failure;
  finding.restarts = runs.restarts;
  finding.last_failure = last_failure;
  return finding;
}

void Checks::check_units(Findings& findings, bool started) {
  for (const std::string& unit : settings_.units) findings.all.push_back(check_listed_unit(unit));
  if (!settings_.no_failed_units) return;

  const std::vector<std::string> failed = foreign_failed_units(*systemd_);
  const std::vector<std::string> baseline = failed.empty() ? failed : baseline_();
  bool any_counts = false;
  for (const std::string& unit : failed) {
    const auto ignores = [&](const std::string& glob) { return glob_matches(glob, unit); };
    if (std::any_of(settings_.ignore_failed.begin(), settings_.ignore_failed.end(), ignores)) continue;
    if (lists(settings_.units, unit)) {
      any_counts = true;
    } else if (lists(baseline, unit)) {
      findings.all.push_back({unit, CheckStatus::Warning, unit + " failed, as it did on the last good boot"});
    } else {
      findings.all.push_back({unit, CheckStatus::Failing,
                              describe_unit_fault(unit, "failed", systemd_->runs_of(unit).last_failure)});
      any_counts = true;
    }
  }
  if (started && !any_counts)
    findings.all.push_back({"failed units", CheckStatus::Passing, "no unit has newly failed"});
}

void Checks::run_commands(Findings& findings, Duration time_left, CheckScope scope) {
  for (const CommandCheck& check : settings_.checks) {
    const CommandResult result = run_command(check.command, check.timeout);
    findings.all.push_back(
        {check.name, result.failure ? CheckStatus::Failing : CheckStatus::Passing,
         format_text("check '{}' {}", check.name, result.failure ? result.cause() : "passed")});
  }
  for (Finding& finding : greenboot_.check(std::max(time_left, kShortestScriptLimit), scope)) {
    findings.all.push_back(std::move(finding));
  }
}

}  // namespace tally
