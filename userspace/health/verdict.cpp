#include "userspace/health/verdict.hpp"

#include <map>

namespace tally {
namespace {

constexpr Duration kPause = std::chrono::seconds(1);

// A restart between two looks shows only in the time since which a unit has run.
void expose_restarts(Findings& findings, std::map<std::string, Duration>& running_since) {
  std::map<std::string, Duration> now;
  for (Finding& finding : findings.all) {
    if (finding.running_since == Duration::zero()) continue;
    now[finding.check] = finding.running_since;
    const auto before = running_since.find(finding.check);
    if (before != running_since.end() && before->second != finding.running_since) {
      finding = {finding.check, Standing::Failing, finding.check + " restarted"};
    }
  }
  running_since = std::move(now);
}

}  // namespace

Findings await_verdict(const std::function<Findings()>& look, const Patience& patience, Clock& clock) {
  std::map<std::string, Duration> running_since;
  bool was_healthy = false;
  Duration end{};
  while (true) {
    Findings findings = look();
    expose_restarts(findings, running_since);
    const Duration now = clock.now();
    if (!was_healthy) end = now + patience.stable_for;
    was_healthy = findings.healthy();
    if (!was_healthy) end = patience.deadline;
    if (now >= end || findings.has(Standing::Hopeless)) return findings;
    clock.sleep(std::min(kPause, end - now));
  }
}

}  // namespace tally
