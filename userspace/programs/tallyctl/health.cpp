// The `health` and `doctor` verbs.

#include "shared/unicode.hpp"
#include "userspace/linux/sysfs_inventory.hpp"
#include "userspace/linux/systemd_bus.hpp"
#include "userspace/programs/cli/output.hpp"
#include "userspace/programs/cli/this_host.hpp"
#include "userspace/programs/tallyctl/mirrors.hpp"
#include "userspace/programs/tallyctl/snapshot_status.hpp"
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
  const bool compares = settings.compare && host.expectations().has_record();
  ServiceManager* systemd = settings.needs_systemd() || compares ? &host->systemd : nullptr;
  // On a machine without systemd, waiting would not bring it.
  if (systemd != nullptr) systemd->userspace_start();
  const VerdictTiming timing =
      once ? VerdictTiming{} : VerdictTiming{deadline_of(settings, systemd), settings.stable_for};

  Checks checks(
      settings, systemd, [&] { return host->history.read().failed_on_last_good_boot; }, host->expectations);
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
  BootPartitions partitions = options.partitions();
  SystemVariables variables = options.variables();
  auto firmware = options.boot_options(partitions, variables);
  std::vector<Diagnosis> found =
      diagnose_loader(partitions, variables, firmware ? &*firmware : nullptr, Timestamp::now().boot_id);
  const auto add = [&](const std::vector<Diagnosis>& more) {
    found.insert(found.end(), more.begin(), more.end());
  };
  // An ESP that was named may belong to an image, and this machine's programs say nothing about that.
  const bool is_known_system = options.root || !options.esp_path;
  const HealthSettings health = read_health_settings(options.config_directory());
  add(diagnose(partitions, variables, health,
               is_known_system ? KernelSettings(options.in_root("/")).initramfs() : Initramfs::Other));
  if (is_known_system && !options.root) {
    add(diagnose_units());
    SystemdBus systemd;
    add(diagnose_checks(health, systemd));
    SysfsInventory inventory("/sys");
    add(diagnose_watchdog(partitions, variables, {inventory, systemd, "/"}));
    add(diagnose_expectations(health, ThisHost(options).expectations()));
    add(diagnose_mirrors(options));
  }
  if (is_known_system || options.state_path) add(diagnose_state(options.state_directory()));
  if (is_known_system) add(diagnose_snapshots(options));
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
