#include "userspace/update/kinds/unit_watch.hpp"

#include "userspace/trial/checks.hpp"

namespace tally::update {
namespace {

constexpr Duration kUnitPollInterval = std::chrono::milliseconds(250);

}  // namespace

UnitStatus UnitWatch::await_job(const std::string& unit, const std::function<bool()>& gives_up) {
  const Duration end = clock_.now() + limits_.start_timeout;
  while (true) {
    const UnitStatus status = systemd_.unit(unit);
    if ((!status.has_job && status.state != UnitState::Changing) || clock_.now() >= end || gives_up())
      return status;
    if (is_shutting_down(systemd_)) throw Error("the system is shutting down");
    clock_.sleep(kUnitPollInterval);
  }
}

void UnitWatch::verify(const Strings& units) {
  if (!active_since_.empty() || units.empty()) return require_still_running();
  for (const std::string& unit : units) {
    const UnitStatus status = await_job(unit);
    if (status.has_job || status.state == UnitState::Changing) {
      blame(unit, format_text("did not become active within {:g} s",
                              std::chrono::duration<double>(limits_.start_timeout).count()));
    }
    if (status.state != UnitState::Active)
      blame(unit, status.state == UnitState::Failed ? "failed" : "did not stay active");
    active_since_[unit] = status.active_since;
  }
  for (const Duration end = clock_.now() + limits_.stable_for; clock_.now() < end;) {
    clock_.sleep(kUnitPollInterval);
    require_still_running();
  }
}

void UnitWatch::require_still_running() {
  for (const auto& [unit, since] : active_since_) {
    const UnitStatus status = systemd_.unit(unit);
    if (status.state != UnitState::Active || status.active_since != since)
      blame(unit, "crashed after it had started");
  }
}

void UnitWatch::blame(const std::string& unit, std::string_view fault) {
  throw Error(describe_unit_fault(unit, fault, systemd_.runs_of(unit).last_failure));
}

}  // namespace tally::update
