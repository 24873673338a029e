#include "userspace/update/device/health_judge.hpp"

#include "userspace/health/checks.hpp"
#include "userspace/health/verdict.hpp"

namespace tally::update {
namespace {

using namespace std::chrono_literals;

constexpr const char* kHealthUnit = "tallyboot-health.service";
constexpr const char* kBootComplete = "boot-complete.target";

HealthVerdict verdict_of(const Findings& findings) {
  return {findings.healthy() ? HealthVerdict::Kind::Healthy : HealthVerdict::Kind::Unhealthy,
          findings.cause()};
}

}  // namespace

HealthJudge::HealthJudge(ServiceManager& systemd, Clock& clock, HealthSettings settings, bool has_systemd)
    : systemd_(systemd), clock_(clock), settings_(std::move(settings)), has_systemd_(has_systemd) {
  if (!has_systemd) settings_.no_failed_units = false;
}

void HealthJudge::require_ready() {
  if (!settings_.faults.empty()) throw Error(ErrorCode::BadConfiguration, settings_.faults.front());
  if (settings_.needs_systemd()) systemd_.userspace_start();
}

Strings HealthJudge::failed_units() {
  return settings_.no_failed_units ? foreign_failed_units(systemd_) : Strings();
}

bool HealthJudge::is_shutting_down() {
  return has_systemd_ && tally::is_shutting_down(systemd_);
}

void HealthJudge::announce(bool is_healthy) const {
  if (!has_health_unit_judged_) Greenboot(settings_.greenboot_dirs).announce(is_healthy);
}

HealthVerdict HealthJudge::await_health(const HealthQuery& query) {
  const Duration deadline = query.boot_start.value_or(clock_.now()) + settings_.deadline;
  if (!has_systemd_ || !query.follows_reboot) return run_checks(query.units_failed_before, deadline);

  // Only a counted entry has pulled in the target, and with it the checks of other units.
  if (query.boot_start && !query.is_counted_by_loader &&
      systemd_.unit(kBootComplete).state == UnitState::Inactive)
    systemd_.queue(UnitJob::Start, kBootComplete);
  std::optional<HealthVerdict> verdict = query.is_counted_by_loader ? await_health_unit() : std::nullopt;
  has_health_unit_judged_ = verdict.has_value();
  if (!verdict) verdict = run_checks(query.units_failed_before, deadline);
  if (verdict->kind != HealthVerdict::Kind::Healthy) return *verdict;
  return await_other_checks(std::max(deadline, clock_.now() + 20s));
}

// Returns nothing if the health unit does not run in this boot.
std::optional<HealthVerdict> HealthJudge::await_health_unit() {
  while (true) {
    UnitState state = UnitState::Changing;
    try {
      state = systemd_.unit(kHealthUnit).state;
    } catch (const Error&) {
      // systemd is re-executing. If it is gone for good, the health unit forces a reboot.
    }
    if (state == UnitState::Failed || is_shutting_down()) {
      return HealthVerdict{
          HealthVerdict::Kind::Undecided,
          "this try has not passed its health checks; 'tallyupdate revert' gives the release up"};
    }
    if (state == UnitState::Active) return HealthVerdict{};
    if (state != UnitState::Changing) return std::nullopt;
    clock_.sleep(500ms);
  }
}

HealthVerdict HealthJudge::run_checks(const Strings& units_failed_before, Duration deadline) {
  Checks checks(settings_, settings_.needs_systemd() ? &systemd_ : nullptr,
                [&] { return units_failed_before; });
  bool is_stopping = false;
  const auto evaluate = [&](Duration time_left) -> Findings {
    is_stopping = is_shutting_down();
    if (is_stopping) return {{{"start-up", CheckStatus::FailedForGood, "the system is shutting down"}}};
    return checks.evaluate(time_left);
  };
  const Findings findings =
      await_verdict(evaluate, {deadline, settings_.stable_for, settings_.max_pause}, clock_);
  return is_stopping ? HealthVerdict{HealthVerdict::Kind::Undecided, findings.cause()} : verdict_of(findings);
}

// Waits for the units of other packages that boot-complete.target requires.
HealthVerdict HealthJudge::await_other_checks(Duration deadline) {
  const auto evaluate = [&](Duration /*time_left*/) {
    Findings findings;
    for (const std::string& unit : systemd_.requirements_of(kBootComplete)) {
      const UnitState state = unit.starts_with("tallyboot-") ? UnitState::Active : systemd_.unit(unit).state;
      if (state == UnitState::Failed)
        findings.all.push_back({unit, CheckStatus::FailedForGood, unit + " failed"});
      if (state == UnitState::Changing)
        findings.all.push_back({unit, CheckStatus::Failing, unit + " did not finish"});
    }
    return findings;
  };
  return verdict_of(await_verdict(evaluate, {deadline, 0s}, clock_));
}

}  // namespace tally::update
