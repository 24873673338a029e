// This stands apart, so that tallyctl does not link the updater.
#include "userspace/report/status.hpp"
#include "userspace/update/engine/every_boot.hpp"

namespace tally {

ReleaseStatus read_release_status(const Target& target, update::Device& device) {
  ReleaseStatus status = read_release_status(target);
  if (status.fault) throw Error(*status.fault);
  status.warnings = find_drift(device, status.journal);
  status.units = report_units(device, status.journal);
  status.holds = update::RebootHolds(device.system, device.files, device.clock).active();
  if (const auto stale = status.trust.staleness(status.time)) status.warnings.push_back(*stale);
  for (const update::UnitReport& unit : status.units) {
    if (!unit.fault.empty()) status.warnings.push_back(unit.fault);
  }
  const auto& history = status.journal.history;
  const auto commit = std::ranges::find(history.rbegin(), history.rend(), update::ReleaseResult::Committed,
                                        &update::ReleaseRecord::result);
  if (commit != history.rend() && !commit->is_whole) status.warnings.push_back(describe(*commit));
  if (const auto& fault = device.settings.server.fault) status.warnings.emplace_back(fault->what());
  return status;
}

}  // namespace tally
