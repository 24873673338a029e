#include "userspace/update/engine/unit_states.hpp"

#include "userspace/trial/checks.hpp"
#include "userspace/update/engine/every_boot.hpp"
#include "userspace/update/kinds/kinds.hpp"

namespace tally::update {
namespace {

UnitReport report_unit(ServiceManager& systemd, const std::string& component, const std::string& unit) {
  const UnitState state = systemd.unit(unit).state;
  const ServiceRuns runs = systemd.runs_of(unit);
  const auto faulty = [&](UnitCondition condition, std::string_view fault) {
    return UnitReport{component, unit, condition, describe_unit_fault(unit, fault, runs.last_failure)};
  };
  if (state == UnitState::Failed) return faulty(UnitCondition::Failed, "failed");
  if (state != UnitState::Active && state != UnitState::Changing)
    return faulty(UnitCondition::Inactive, "is not active");
  if (runs.restarts > 0) return faulty(UnitCondition::Crashed, "crashed, and was restarted");
  return {component, unit, state == UnitState::Active ? UnitCondition::Active : UnitCondition::Changing, ""};
}

}  // namespace

std::vector<UnitReport> report_units(Device& device, const Journal& journal) {
  if (journal.transaction && journal.transaction->phase > Phase::Pending) return {};
  std::vector<UnitReport> reports;
  try {
    for (const ComponentSpec& spec : running_release(device, journal).components) {
      const ComponentKind* kind = find_kind(spec.kind);
      if (kind == nullptr || kind->units == nullptr) continue;
      for (const std::string& unit : kind->units(spec))
        reports.push_back(report_unit(device.systemd, spec.name, unit));
    }
  } catch (const Error& error) {
    if (error.code() != ErrorCode::NoSystemd) throw;
  }
  return reports;
}

Strings unit_faults(Device& device, const Journal& journal) {
  Strings faults;
  for (const UnitReport& report : report_units(device, journal)) {
    if (!report.fault.empty()) faults.push_back(report.fault);
  }
  return faults;
}

}  // namespace tally::update
