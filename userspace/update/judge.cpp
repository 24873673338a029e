#include "userspace/update/judge.hpp"

#include "userspace/health/checks.hpp"
#include "userspace/health/recorder.hpp"
#include "userspace/health/verdict.hpp"

namespace tally::update {
namespace {

using namespace std::chrono_literals;

constexpr const char* kHealthUnit = "tallyboot-health.service";
constexpr const char* kBootComplete = "boot-complete.target";

}  // namespace

HealthJudge::HealthJudge(Host& host, HealthSettings settings, bool has_systemd, std::optional<Duration> since)
    : host_(host), settings_(std::move(settings)), has_systemd_(has_systemd), since_(since) {
  if (!has_systemd) settings_.no_failed_units = false;
}

void HealthJudge::check_ready() {
  if (!settings_.faults.empty()) throw Error(settings_.faults.front());
  if (settings_.needs_systemd()) host_.systemd.userspace_start();
}

Strings HealthJudge::failed_units() {
  return settings_.no_failed_units ? foreign_failed_units(host_.systemd) : Strings();
}

bool HealthJudge::is_shutting_down() {
  try {
    return has_systemd_ && host_.systemd.system_state() == SystemState::Stopping;
  } catch (const Error&) {
    return false;
  }
}

void HealthJudge::await_health(const Transaction& transaction, bool follows_reboot) {
  const Duration deadline = since_.value_or(host_.clock.now()) + settings_.deadline;
  const bool has_units = has_systemd_ && follows_reboot;
  // Only a counted entry has pulled in the target, and with it the checks of others.
  if (has_units && since_ && host_.systemd.unit(kBootComplete).state == UnitState::Inactive &&
      transaction.change_of(Kind::Entry) == nullptr) {
    host_.systemd.queue(UnitJob::Start, kBootComplete);
  }
  if (!has_units || transaction.change_of(Kind::Entry) == nullptr || !has_passed_its_trial())
    run_checks(transaction.already_failed, deadline);
  if (has_units) await_other_checks(std::max(deadline, host_.clock.now() + 20s));
}

// The health unit judges a counted entry, and spends its tries. False if it does not run in this boot.
bool HealthJudge::has_passed_its_trial() {
  while (true) {
    UnitState state = UnitState::Changing;
    try {
      state = host_.systemd.unit(kHealthUnit).state;
    } catch (const Error&) {
      // systemd is re-executing; if it is gone for good, the health unit forces a reboot.
    }
    if (state == UnitState::Failed || is_shutting_down())
      throw Postponed("this try has not passed its health checks; 'tallyupdate revert' gives the release up");
    if (state != UnitState::Changing) return state == UnitState::Active;
    host_.clock.sleep(500ms);
  }
}

void HealthJudge::run_checks(const Strings& already_failed, Duration deadline) {
  Checks checks(settings_, settings_.needs_systemd() ? &host_.systemd : nullptr,
                [&] { return already_failed; });
  const auto look = [&](Duration time_left) {
    if (is_shutting_down()) throw Postponed("the system is shutting down");
    return checks.look(time_left);
  };
  const Findings findings =
      await_verdict(look, {deadline, settings_.stable_for, settings_.max_pause}, host_.clock);
  if (!findings.healthy()) throw Error(findings.cause());
}

void HealthJudge::await_other_checks(Duration deadline) {
  const auto look = [&](Duration /*time_left*/) {
    Findings findings;
    for (const std::string& unit : host_.systemd.requirements_of(kBootComplete)) {
      const UnitState state =
          unit.starts_with("tallyboot-") ? UnitState::Active : host_.systemd.unit(unit).state;
      if (state == UnitState::Failed) findings.all.push_back({unit, Standing::Hopeless, unit + " failed"});
      if (state == UnitState::Changing)
        findings.all.push_back({unit, Standing::Failing, unit + " did not finish"});
    }
    return findings;
  };
  const Findings findings = await_verdict(look, {deadline, 0s}, host_.clock);
  if (!findings.healthy()) throw Error(findings.cause());
}

std::string HealthJudge::why_failed(const std::string& entry) {
  Recorder(host_).catch_up();
  try {
    const History history = host_.history.read();
    if (const Record* failure = history.last_failure_of(entry)) return describe(*failure);
  } catch (const Error&) {
    // The fallback matters more than its cause.
  }
  return "the loader fell back from " + entry;
}

}  // namespace tally::update
