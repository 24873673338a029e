// The `health` and `doctor` verbs.

#include "shared/unicode.hpp"
#include "userspace/host/this_host.hpp"
#include "userspace/linux/systemd_bus.hpp"
#include "userspace/programs/cli/output.hpp"
#include "userspace/programs/tallyctl/verbs.hpp"
#include "userspace/report/doctor.hpp"
#include "userspace/trial/checks.hpp"
#include "userspace/trial/reconcile.hpp"
#include "userspace/trial/trial.hpp"
#include "userspace/trial/verdict.hpp"

namespace tally {
namespace {

std::pair<std::string_view, Tone> appearance(const Finding& finding) {
  if (finding.is_failure()) return {"failed", Tone::Bad};
  return finding.status == CheckStatus::Warning ? std::pair("warning", Tone::Caution)
                                                : std::pair("ok", Tone::Good);
}

HealthSettings require_sound(HealthSettings settings) {
  if (settings.faults.empty()) return settings;
  std::string faults;
  for (const std::string& fault : settings.faults) faults += (faults.empty() ? "" : "\n") + fault;
  throw Error(ErrorCode::BadConfiguration, faults);
}

Findings run_checks(const Options& options, bool once, CheckScope scope) {
  ThisHost host(options);
  const HealthSettings settings = require_sound(host.read_settings());
  // Even a command would run on this machine, and tell nothing about that one.
  if (options.root)
    throw Error(ErrorCode::NoSystemd,
                "the settings are sound, but only a running system can be checked; leave out --root");
  Checks checks(*host, settings, Checks::Occasion::Request);
  ServiceManager* systemd = checks.systemd();
  // On a machine without systemd, waiting would not bring it.
  if (systemd != nullptr) systemd->userspace_start();
  const VerdictTiming timing =
      once ? VerdictTiming{} : VerdictTiming{deadline_of(settings, systemd), settings.stable_for};

  std::string last_progress;
  const auto evaluate = [&](Duration time_left) {
    Findings findings = checks.evaluate(time_left, scope);
    const bool goes_on = findings.healthy()
                             ? timing.stable_for > Duration::zero()
                             : time_left > Duration::zero() && !findings.has(CheckStatus::FailedForGood);
    const std::string progress =
        findings.healthy() ? "watching that everything holds" : "retrying: " + findings.cause();
    if (goes_on && std::exchange(last_progress, progress) != progress)
      std::fputs(format_text("{}\n", printable(progress)).c_str(), stderr);
    return findings;
  };
  return await_verdict(evaluate, timing, host->clock);
}

}  // namespace

Exit show_health(const Options& options, bool once, CheckScope scope) {
  const Findings findings = run_checks(options, once || scope == CheckScope::All, scope);
  Json json{{"healthy", findings.healthy()}, {"checks", Json::array()}};
  for (const Finding& finding : findings.all) {
    const auto [word, tone] = appearance(finding);
    json["checks"].push_back({{"name", finding.check}, {"result", word}, {"detail", finding.detail}});
    if (options.format == Format::Text) print_line(format_text("{:<8} {}", word, finding.detail), tone);
  }
  if (options.format == Format::Text) {
    print_line(findings.healthy() ? "The system is healthy." : "The system is not healthy.", Tone::Strong);
  } else {
    print_json(json, options.format);
  }
  return findings.healthy() ? Exit::Success : Exit::Failure;
}

void show_expectations(const Options& options) {
  const ThisHost host(options);
  const HealthSettings settings = require_sound(host.read_settings());
  const ExpectationRecord record =
      options.root ? host.expectations().read().value_or(ExpectationRecord()) : host.expectations().preview();
  size_t width = 0;
  for (const Expectation& expectation : record.expectations) width = std::max(width, expectation.name.size());
  Json json = Json::array();
  for (const Expectation& expectation : record.expectations) {
    const bool is_ignored = !is_compared(expectation, settings);
    json.push_back({{"name", expectation.name},
                    {"kind", expectation.kind},
                    {"detail", expectation.text},
                    {"ignored", is_ignored}});
    if (options.format == Format::Text)
      print_line(format_text("{:<{}}  {}{}", expectation.name, width, expectation.text,
                             is_ignored ? " (ignored)" : ""));
  }
  if (options.format != Format::Text) return print_json(json, options.format);
  if (record.expectations.empty()) print_line("Nothing is expected.");
}

Exit show_diagnoses(const Options& options) {
  const std::vector<Diagnosis> found = diagnose_system(options);
  bool has_problem = false;
  Json json = Json::array();
  for (const Diagnosis& diagnosis : found) {
    const bool is_problem = diagnosis.severity == Severity::Problem;
    const std::string_view word = is_problem ? "problem" : "advice";
    has_problem |= is_problem;
    json.push_back({{"severity", word}, {"finding", diagnosis.finding}});
    if (!diagnosis.fix.empty()) json.back()["fix"] = diagnosis.fix;
    if (options.format != Format::Text) continue;
    print_line(format_text("{:>7}: {}", word, diagnosis.finding), is_problem ? Tone::Bad : Tone::Caution);
    if (!diagnosis.fix.empty()) print_line("    fix: " + diagnosis.fix);
  }
  if (options.format != Format::Text) {
    print_json(json, options.format);
  } else if (!has_problem) {
    print_line("No problems found.", Tone::Good);
  }
  return has_problem ? Exit::Failure : Exit::Success;
}

}  // namespace tally
