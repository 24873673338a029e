#include "userspace/trial/expectations/units.hpp"

#include "userspace/base/error.hpp"

namespace tally {
namespace {

std::vector<std::string> without_our_own(std::vector<std::string> units) {
  std::erase_if(units, [](const std::string& unit) { return unit.starts_with("tallyboot-"); });
  return units;
}

Finding check_state(const std::string& name, const UnitStatus& status) {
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
    return Finding{kStartupCheck, CheckStatus::Failing, std::move(detail)};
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
    if (!busy.empty()) return failing(format_text("start-up is waiting for {}", join(busy, ", ")));
    // A job that fails for a missing device leaves no failed unit behind.
    if (state != UnitState::Changing) return failing(target + " was not reached");
  }
  return {kStartupCheck, CheckStatus::Passing, "start-up has settled"};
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

Finding check_unit(ServiceManager& systemd, const std::string& name, const UnitStatus& status) {
  Finding finding = check_state(name, status);
  ServiceRuns runs = systemd.runs_of(name);
  finding.restarts = runs.restarts;
  finding.last_failure = std::move(runs.last_failure);
  return finding;
}

std::string describe_unit_fault(const std::string& unit, std::string_view fault,
                                const std::string& last_failure) {
  return format_text("{} {}{}{}", unit, fault, last_failure.empty() ? "" : ": it ", last_failure);
}

std::vector<std::string> foreign_failed_units(ServiceManager& systemd) {
  return without_our_own(systemd.failed_units());
}

}  // namespace tally
