#include "userspace/update/device/health_judge.hpp"

#include "userspace/trial/reboot.hpp"
#include "userspace/trial/verdict.hpp"

namespace tally::update {
namespace {

using namespace std::chrono_literals;

constexpr const char* kHealthUnit = "tallyboot-health.service";
constexpr const char* kBootComplete = "boot-complete.target";

HealthVerdict verdict_of(const Findings& findings) {
  return {findings.healthy() ? HealthVerdict::Kind::Healthy : HealthVerdict::Kind::Unhealthy,
          findings.cause(), findings.failed_checks(findings.worst())};
}

}  // namespace

HealthJudge::HealthJudge(Host host, HealthSettings settings, bool has_systemd)
    : host_(std::move(host)), settings_(std::move(settings)), has_systemd_(has_systemd) {
  if (has_systemd) return;
  settings_.no_failed_units = false;
  host_.expectations = nullptr;
}

void HealthJudge::require_ready() {
  if (!settings_.faults.empty()) throw Error(ErrorCode::BadConfiguration, settings_.faults.front());
  if (settings_.needs_systemd()) systemd_.userspace_start();
}

Strings HealthJudge::failed_units() {
  return settings_.no_failed_units ? foreign_failed_units(systemd_) : Strings();
}

void HealthJudge::record_expectations() const {
  if (host_.expectations != nullptr) host_.expectations->begin_change();
}

void HealthJudge::conclude_release() const {
  if (host_.expectations != nullptr) host_.expectations->conclude_release();
}

void HealthJudge::await_safe_moment() const {
  if (host_.expectations != nullptr)
    tally::await_safe_moment(host_.expectations->machine(), settings_.max_pause);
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

// Without a reboot, a unit stays failed whichever release is at fault. So this starts those again that should
// be running. It returns the others, which show nothing about the old release.
Strings HealthJudge::restart_failed(const FailedChecks& checks) {
  const auto record = host_.expectations != nullptr ? host_.expectations->read() : std::nullopt;
  Strings others;
  for (const std::string& unit : has_systemd_ ? foreign_failed_units(systemd_) : Strings()) {
    if (std::ranges::count(checks, unit, &FailedCheck::name) == 0) continue;
    if (std::ranges::count(settings_.units, unit) > 0 || (record && record->find(unit) != nullptr)) {
      systemd_.queue(UnitJob::Start, unit);
    } else {
      others.push_back(unit);
    }
  }
  return others;
}

FailedChecks HealthJudge::find_failing(const FailedChecks& checks, const std::optional<HealthQuery>& query) {
  Strings excused = query ? query->units_failed_before : failed_units();
  try {
    if (query && !query->follows_reboot)
      std::ranges::copy(restart_failed(checks), std::back_inserter(excused));
  } catch (const Error&) {
    // The old release has had no fair chance, so it proves nothing.
    return {};
  }
  Checks all(host_, settings_, Checks::Occasion::Request, excused);
  const auto evaluate = [&](Duration time_left) -> Findings {
    if (is_shutting_down())
      return {{{kStartupCheck, CheckStatus::FailedForGood, "the system is shutting down"}}};
    return all.evaluate(time_left, CheckScope::All);
  };
  const Duration deadline =
      query ? query->boot_start.value_or(clock_.now()) + settings_.deadline : clock_.now();
  return await_checks(checks, evaluate, {deadline, settings_.stable_for, settings_.max_pause}, clock_)
      .failed_checks(CheckStatus::Failing);
}

HealthVerdict HealthJudge::run_checks(const Strings& units_failed_before, Duration deadline) {
  Checks checks(host_, settings_, Checks::Occasion::Request, units_failed_before);
  bool is_stopping = false;
  const auto evaluate = [&](Duration time_left) -> Findings {
    is_stopping = is_shutting_down();
    if (is_stopping) return {{{kStartupCheck, CheckStatus::FailedForGood, "the system is shutting down"}}};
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
    for (const std::string& unit : systemd_.dependencies_of(kBootComplete, Dependency::Requires)) {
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
