#include "userspace/trial/trial.hpp"

#include <systemd/sd-daemon.h>

#include "userspace/esp/entries/bless.hpp"
#include "userspace/esp/entries/entry_editor.hpp"
#include "userspace/esp/entries/forecast.hpp"
#include "userspace/linux/journal.hpp"
#include "userspace/trial/checks.hpp"
#include "userspace/trial/recorder.hpp"
#include "userspace/trial/retrial.hpp"
#include "userspace/trial/verdict.hpp"

namespace tally {
namespace {

using namespace std::chrono_literals;

constexpr const char* kBlessUnit = "tallyboot-bless.service";
constexpr const char* kBootComplete = "boot-complete.target";
// Other units' checks and the blessing get this long, even if our checks ended at the deadline.
constexpr Duration kBlessingGrace = 30s;
constexpr const char* kRetrialUnit = "tallyboot-retrial.service";
constexpr Duration kRetrialInterval = 1min;

// Logs an error and goes on: no step may keep a failed trial from its reboot.
template <typename Step>
bool attempt(const Step& step) {
  try {
    step();
    return true;
  } catch (const std::exception& error) {
    log(Priority::Warning, error.what());
    return false;
  }
}

// Runs the checks to their verdict. `on_mounted` is called once /var is there, and until it succeeds.
Findings assess(Host& host, const HealthSettings& settings, const std::function<bool()>& on_mounted) {
  const Report report = read_report(host.variables).value_or(Report());
  for (const std::string& warning : report.warnings) log(Priority::Warning, "loader: " + warning);
  const Duration deadline = deadline_of(settings, &host.systemd);
  Checks checks(host, settings, Checks::Occasion::Boot);
  bool done = false;
  const auto evaluate = [&](Duration time_left) {
    if (!done)
      attempt(
          [&] { done = host.systemd.unit("local-fs.target").state == UnitState::Active && on_mounted(); });
    Findings findings = checks.evaluate(time_left);
    // A failure that is known already must not hide another by ending the checks early.
    for (Finding& finding : findings.all) {
      if (finding.status == CheckStatus::FailedForGood &&
          host.history.shared_failures().contains(finding.failed_check()))
        finding.status = CheckStatus::Failing;
    }
    return findings;
  };
  Findings findings =
      await_verdict(evaluate, {deadline, settings.stable_for, settings.max_pause}, host.clock);
  for (const Finding& finding : findings.all) {
    if (finding.status == CheckStatus::Warning) log(Priority::Warning, finding.detail);
  }
  return findings;
}

// Other units may gate the blessing too, and may fail or hang like any other.
Finding check_blessing(ServiceManager& systemd) {
  const UnitState blessing = systemd.unit(kBlessUnit).state;
  if (blessing == UnitState::Active || blessing == UnitState::Masked)
    return {kBootComplete, CheckStatus::Passing, ""};
  // The version works, so another try would gain nothing.
  if (blessing == UnitState::Failed)
    return {kBootComplete, CheckStatus::Warning, format_text("not blessed: {} failed", kBlessUnit)};
  std::vector<std::string> awaited;
  for (const std::string& unit : systemd.dependencies_of(kBootComplete, Dependency::Requires)) {
    const UnitState state = systemd.unit(unit).state;
    if (state == UnitState::Failed) return {kBootComplete, CheckStatus::FailedForGood, unit + " failed"};
    if (state != UnitState::Active) awaited.push_back(unit);
  }
  if (awaited.empty())
    return {kBootComplete, CheckStatus::Failing, format_text("{} was not reached", kBootComplete)};
  return {kBootComplete, CheckStatus::Failing,
          format_text("{} is waiting for {}", kBootComplete, join(awaited, ", "))};
}

Findings await_blessing(Host& host, const HealthSettings& settings) {
  const auto evaluate = [&](Duration /*time_left*/) -> Findings {
    try {
      return {{check_blessing(host.systemd)}};
    } catch (const Error& error) {
      return {{{kBootComplete, CheckStatus::Failing, error.what()}}};
    }
  };
  const Duration deadline = std::max(deadline_of(settings, &host.systemd), host.clock.now() + kBlessingGrace);
  return await_verdict(evaluate, {deadline, 0s}, host.clock);
}

// Returns whether rebooting leads, within the tries that are left, to another entry that has not failed.
bool reboot_can_recover(Host& host, const BootedTry& booted) {
  if (host.has_root_fallback) return true;
  const auto report = read_report(host.variables);
  if (report && !report->fallback) return false;
  // While the ESP is not mounted, the loader's report decides.
  bool found = report.has_value();
  attempt([&] {
    BootPartitions partitions = host.find_partitions();
    Catalog catalog = read_catalog(partitions.volumes(), host.variables);
    const EntryFile* own = booted.locate(catalog);
    const BootForecast forecast =
        forecast_boot(catalog, partitions.volumes(), read_boot_preferences(catalog.config, host.variables));
    const auto is_other = [&](const BootForecast::Step& step) {
      return (own == nullptr || !step.entry->file.is_same_file(*own)) && !step.entry->is_bad();
    };
    const bool blessed_by_hand = own != nullptr && own->name.state() == EntryState::Good;
    // systemd-boot starts an entry that is asked for by name even when it is bad.
    const bool is_pinned = !report && own != nullptr &&
                           (catalog.config.default_entry || host.variables.get_text(var::kEntryDefault)) &&
                           booted.name.state() == EntryState::Bad;
    found =
        !blessed_by_hand && !is_pinned && std::any_of(forecast.steps.begin(), forecast.steps.end(), is_other);
  });
  return found;
}

// Returns whether the old version is known to fail in just this way, and all else has been checked.
bool would_fail_anyway(const Host& host, const Findings& findings) {
  const FailedChecks shared = host.history.shared_failures();
  return std::ranges::all_of(findings.all, [&](const Finding& finding) {
    return !finding.is_failure() || finding.origin == Origin::Packages ||
           (shared.contains(finding.failed_check()) && !finding.blocks_other_checks());
  });
}

void give_try_back(Host& host, const BootedTry& booted) {
  BootPartitions partitions = host.find_partitions();
  const Descriptor lock = partitions.lock();
  EntryEditor editor(partitions.volumes(), host.variables);
  EntryFile* file = booted.locate(editor.catalog());
  if (file == nullptr || file->name.counter != booted.name.counter) return;
  Counter counter = *booted.name.counter;
  ++counter.left;
  editor.arm(*file, counter);
}

void reboot(Host& host) {
  // Someone's power-off must not become a reboot.
  if (is_shutting_down(host.systemd)) return;
  log(Priority::Warning, "rebooting");
  if (attempt([&] { host.systemd.reboot(); })) return await_reboot(host.systemd, host.clock);
  host.systemd.force_reboot();
}

// One failure may have ended the trial before these services had failed too. Their new trial then begins at
// once.
void watch_restarted(Host& host, const HealthSettings& settings, const Strings& services) {
  const auto evaluate = [&](Duration /*time_left*/) {
    Findings findings;
    for (const std::string& name : services)
      findings.all.push_back(check_unit(host.systemd, name, host.systemd.unit(name)));
    return findings;
  };
  const Findings findings =
      await_verdict(evaluate, {host.clock.now() + settings.deadline, settings.stable_for}, host.clock);
  if (findings.healthy() || settings.on_failure == OnFailure::Stay) return;
  log(Priority::Error, "with the packages in place again, " + findings.cause());
  await_safe_moment(host.expectations->machine(), settings.max_pause);
  reboot(host);
}

// Tells whose fault the failures before this boot were, acts on that, and tells someone.
void conclude_boot(Host& host, const HealthSettings& settings, const Findings& findings) {
  const FailedChecks failing = findings.failed_checks(CheckStatus::Failing);
  std::vector<Event> events;
  Strings restarted;
  attempt([&] {
    std::optional<UndoOutcome> undo = host.judge_undo(failing);
    if (!undo) return;
    events.push_back(std::move(undo->event));
    restarted = std::move(undo->restarted);
  });
  attempt([&] {
    Strings failures = blame_failed_entries(host, failing);
    if (!failures.empty()) events.push_back({EventKind::Fallback, std::move(failures)});
  });
  attempt([&] {
    if (retry_acquitted_entries(host, failing, Sighting::AtBoot))
      host.systemd.queue(UnitJob::Start, kRetrialUnit);
  });
  if (!findings.healthy())
    events.push_back({EventKind::Degraded, {"this boot is degraded: " + findings.cause()}});
  if (host.expectations != nullptr)
    findings.healthy() ? host.expectations->conclude_good_boot()
                       : host.expectations->conclude_degraded_boot();
  if (events.empty()) return;
  Event all{std::ranges::min(events, {}, &Event::kind).kind, {}};
  for (const Event& event : events) std::ranges::copy(event.messages, std::back_inserter(all.messages));
  host.notify(all);
  if (!restarted.empty()) attempt([&] { watch_restarted(host, settings, restarted); });
}

void recover(Host& host, const HealthSettings& settings, const BootedTry& booted, const Findings& findings) {
  if (settings.on_failure == OnFailure::Stay) {
    log(Priority::Warning, "staying up, as on_failure asks");
    return host.notify(
        {EventKind::Degraded, {"this boot has failed its trial, and stays up: " + findings.cause()}});
  }
  // The checks may have spent a part of the wait for a package manager.
  const Duration latest = deadline_of(settings, &host.systemd) + settings.max_pause;
  if (host.expectations != nullptr && reboot_can_recover(host, booted))
    attempt([&] { await_safe_moment(host.expectations->machine(), latest - host.clock.now()); });
  // Someone may have blessed the entry meanwhile.
  if (!reboot_can_recover(host, booted)) {
    log(Priority::Warning, "staying up, degraded: a reboot would not help");
    return conclude_boot(host, settings, findings);
  }
  if (settings.on_failure == OnFailure::MarkBad) {
    attempt([&] {
      BootPartitions partitions = host.find_partitions();
      const Descriptor lock = partitions.lock();
      bless(partitions.volumes(), host.variables, EntryState::Bad);
    });
  }
  reboot(host);
}

}  // namespace

void notify_ready() {
  if (const int error = sd_notify(0, "READY=1"); error < 0)
    throw Error("cannot tell systemd the verdict: " + errno_failure(-error).cause);
}

Duration deadline_of(const HealthSettings& settings, ServiceManager* systemd) {
  try {
    return settings.deadline + (systemd != nullptr ? systemd->userspace_start() : 0s);
  } catch (const Error&) {
    return settings.deadline;
  }
}

bool judge_trial(Host& host, const HealthSettings& settings, const std::function<void()>& on_healthy) {
  const auto booted = BootedTry::read(host.variables);
  if (!booted) throw Error(ErrorCode::NotATrial, "this boot is not a trial");
  Recorder recorder(host);
  const auto record = [&](Verdict verdict, const std::string& cause, const FailedChecks& checks = {}) {
    return recorder.record(booted->name.id(), booted->name.counter->done, verdict, cause, checks);
  };

  Findings findings =
      assess(host, settings, [&] { return recorder.reconcile() && record(Verdict::Pending, ""); });
  if (findings.healthy()) {
    on_healthy();
    findings = await_blessing(host, settings);
  }
  if (!findings.healthy() && is_shutting_down(host.systemd)) return false;

  const bool healthy = findings.healthy();
  const bool is_blameless = !healthy && would_fail_anyway(host, findings);
  recorder.reconcile();
  if (healthy) {
    record(Verdict::Good, findings.all.front().detail);
    recorder.record_baseline();
  } else if (is_blameless) {
    record(Verdict::Degraded, findings.cause());
    log(Priority::Warning, "staying up, degraded: the old version would fail in the same way");
    attempt([&] { give_try_back(host, *booted); });
  } else {
    record(Verdict::Failed, findings.cause(), findings.failed_checks(findings.worst()));
  }
  Greenboot(settings.greenboot_dirs).announce(healthy);
  healthy || is_blameless ? conclude_boot(host, settings, findings)
                          : recover(host, settings, *booted, findings);
  return healthy;
}

bool monitor_boot(Host& host, const HealthSettings& settings) {
  Recorder recorder(host);
  const Findings findings = assess(host, settings, [&] { return recorder.reconcile(); });
  if (!findings.healthy() && is_shutting_down(host.systemd)) return true;
  if (!findings.healthy()) {
    recorder.record(host.variables.get_text(var::kEntrySelected).value_or("this boot"), std::nullopt,
                    Verdict::Degraded, findings.cause());
  }
  if (recorder.reconcile()) recorder.record_baseline();
  Greenboot(settings.greenboot_dirs).announce(findings.healthy());
  conclude_boot(host, settings, findings);
  return findings.healthy();
}

void await_retrial(Host& host, const std::function<HealthSettings()>& read_settings) {
  for (bool waits = true; waits;) {
    host.clock.sleep(kRetrialInterval);
    const HealthSettings settings = read_settings();
    Checks checks(host, settings, Checks::Occasion::Boot);
    const FailedChecks shared = host.history.shared_failures();
    const auto evaluate = [&](Duration time_left) { return checks.evaluate(time_left, CheckScope::All); };
    const Findings findings =
        await_checks(shared, evaluate, {host.clock.now(), settings.stable_for}, host.clock);
    if (is_shutting_down(host.systemd)) return;
    const FailedChecks failing = findings.failed_checks(CheckStatus::Failing);
    // Until start-up is over, or while systemd is silent, the other checks are not made.
    if (std::ranges::includes(shared, failing))
      attempt([&] { waits = retry_acquitted_entries(host, failing, Sighting::Later); });
  }
}

}  // namespace tally
