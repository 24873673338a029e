#include "userspace/trial/verdict.hpp"

#include <map>
#include <utility>

#include "userspace/base/format.hpp"
#include "userspace/trial/expectations/units.hpp"

namespace tally {
namespace {

constexpr Duration kPause = std::chrono::seconds(1);
// systemd gives a device this long to appear.
constexpr Duration kWaitForTheAbsent = std::chrono::seconds(90);

// Marks each unit that has restarted as failing. A restart between two runs of the checks shows only in the
// time since which the unit has been active.
void flag_restarts(Findings& findings, std::map<std::string, Duration>& running_since) {
  std::map<std::string, Duration> now;
  for (Finding& finding : findings.all) {
    if (finding.running_since == Duration::zero()) continue;
    now[finding.check] = finding.running_since;
    const auto before = running_since.find(finding.check);
    if (before != running_since.end() && before->second != finding.running_since) {
      finding.status = CheckStatus::Failing;
      finding.detail = describe_unit_fault(finding.check, "restarted", finding.last_failure);
    }
  }
  running_since = std::move(now);
}

// A unit that keeps crashing may be up at the very moment of a bad verdict, and is still its likely cause.
void blame_crashing_units(Findings& findings) {
  if (findings.healthy()) return;
  const CheckStatus worst = findings.worst();
  for (Finding& finding : findings.all) {
    if (finding.restarts < 2 || finding.status == CheckStatus::FailedForGood) continue;
    finding.status = worst;
    finding.detail = describe_unit_fault(
        finding.check, format_text("was restarted {} times", finding.restarts), finding.last_failure);
  }
}

}  // namespace

Findings await_verdict(const std::function<Findings(Duration)>& evaluate, VerdictTiming timing,
                       Clock& clock) {
  std::map<std::string, Duration> running_since;
  bool was_healthy = false;
  Duration end{};
  Duration last_without_absence = clock.now();
  Duration now = clock.now();
  while (true) {
    Findings findings = evaluate(timing.deadline - now);
    flag_restarts(findings, running_since);
    const Duration before = std::exchange(now, clock.now());
    const bool is_paused = findings.is_paused && timing.max_pause > Duration::zero();
    if (is_paused) {
      const Duration pause = std::min(now - before, timing.max_pause);
      timing.deadline += pause;
      timing.max_pause -= pause;
    }
    if (!was_healthy) end = now + timing.stable_for;
    was_healthy = findings.healthy();
    if (is_paused || std::ranges::none_of(findings.all, &Finding::is_absent)) last_without_absence = now;
    if (!was_healthy) end = std::min(timing.deadline, last_without_absence + kWaitForTheAbsent);
    if (!is_paused && (now >= end || findings.has(CheckStatus::FailedForGood))) {
      blame_crashing_units(findings);
      return findings;
    }
    clock.sleep(is_paused ? kPause : std::min(kPause, end - now));
  }
}

Findings await_checks(const FailedChecks& wanted, const std::function<Findings(Duration)>& evaluate,
                      VerdictTiming timing, Clock& clock) {
  const auto evaluate_wanted = [&](Duration time_left) {
    Findings findings = evaluate(time_left);
    std::erase_if(findings.all, [&](const Finding& finding) {
      return !finding.blocks_other_checks() &&
             std::ranges::count(wanted, finding.check, &FailedCheck::name) == 0;
    });
    return findings;
  };
  return await_verdict(evaluate_wanted, timing, clock);
}

}  // namespace tally
