#include "userspace/health/trial.hpp"

#include <fmt/ranges.h>
#include <systemd/sd-daemon.h>

#include "userspace/boot/bless.hpp"
#include "userspace/boot/forecast.hpp"
#include "userspace/health/checks.hpp"
#include "userspace/health/recorder.hpp"
#include "userspace/health/verdict.hpp"
#include "userspace/platform/journal.hpp"

namespace tally {
namespace {

using namespace std::chrono_literals;

constexpr const char* kBlessUnit = "tallyboot-bless.service";
constexpr const char* kBootComplete = "boot-complete.target";
// Other units' checks and the blessing get this long, even if our checks ended at the deadline.
constexpr Duration kBlessingGrace = 30s;
// This is longer than systemd's usual limit for stopping a unit.
constexpr Duration kShutdownGrace = 3min;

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
Findings assess(Host& host, const HealthSettings& settings, Recorder& recorder,
                const std::function<bool()>& on_mounted) {
  const Report report = read_report(host.variables).value_or(Report());
  for (const std::string& warning : report.warnings) log(Priority::Warning, "loader: " + warning);
  const Duration deadline = deadline_of(settings, &host.systemd);
  Checks checks(settings, &host.systemd, [&] { return recorder.baseline(); });
  bool done = false;
  const auto evaluate = [&](Duration time_left) {
    if (!done)
      attempt(
          [&] { done = host.systemd.unit("local-fs.target").state == UnitState::Active && on_mounted(); });
    return checks.evaluate(time_left);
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
  for (const std::string& unit : systemd.requirements_of(kBootComplete)) {
    const UnitState state = systemd.unit(unit).state;
    if (state == UnitState::Failed) return {kBootComplete, CheckStatus::FailedForGood, unit + " failed"};
    if (state != UnitState::Active) awaited.push_back(unit);
  }
  if (awaited.empty())
    return {kBootComplete, CheckStatus::Failing, format_text("{} was not reached", kBootComplete)};
  return {kBootComplete, CheckStatus::Failing,
          format_text("{} is waiting for {}", kBootComplete, fmt::join(awaited, ", "))};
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

void recover(Host& host, const HealthSettings& settings, const BootedTry& booted) {
  if (settings.on_failure == OnFailure::Stay) return log(Priority::Warning, "staying up, as on_failure asks");
  if (!reboot_can_recover(host, booted))
    return log(Priority::Warning, "staying up, degraded: a reboot would not help");
  if (settings.on_failure == OnFailure::MarkBad) {
    attempt([&] {
      BootPartitions partitions = host.find_partitions();
      const Descriptor lock = partitions.lock();
      bless(partitions.volumes(), host.variables, EntryState::Bad);
    });
  }
  // Someone's power-off must not become a reboot.
  if (is_shutting_down(host.systemd)) return;
  log(Priority::Warning, "rebooting");
  if (attempt([&] { host.systemd.reboot(); })) return await_reboot(host.systemd, host.clock);
  host.systemd.force_reboot();
}

}  // namespace

void notify_ready() {
  if (const int error = sd_notify(0, "READY=1"); error < 0)
    throw Error("cannot tell systemd the verdict: " + errno_failure(-error).cause);
}

void await_reboot(ServiceManager& systemd, Clock& clock) {
  clock.sleep(kShutdownGrace);
  log(Priority::Error, "the shutdown does not finish; forcing the reboot");
  systemd.force_reboot();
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
  const auto record = [&](Verdict verdict, const std::string& cause) {
    return recorder.record(booted->name.id(), booted->name.counter->done, verdict, cause);
  };

  Findings findings =
      assess(host, settings, recorder, [&] { return recorder.reconcile() && record(Verdict::Pending, ""); });
  if (findings.healthy()) {
    on_healthy();
    findings = await_blessing(host, settings);
  }
  if (!findings.healthy() && is_shutting_down(host.systemd)) return false;

  const bool healthy = findings.healthy();
  recorder.reconcile();
  record(healthy ? Verdict::Good : Verdict::Failed, healthy ? findings.all.front().detail : findings.cause());
  if (healthy) recorder.record_baseline();
  Greenboot(settings.greenboot_dirs).announce(healthy);
  if (!healthy) recover(host, settings, *booted);
  return healthy;
}

bool monitor_boot(Host& host, const HealthSettings& settings) {
  Recorder recorder(host);
  const Findings findings = assess(host, settings, recorder, [&] { return recorder.reconcile(); });
  if (!findings.healthy() && is_shutting_down(host.systemd)) return true;
  if (!findings.healthy()) {
    recorder.record(host.variables.get_text(var::kEntrySelected).value_or("this boot"), std::nullopt,
                    Verdict::Degraded, findings.cause());
  }
  if (recorder.reconcile()) recorder.record_baseline();
  Greenboot(settings.greenboot_dirs).announce(findings.healthy());
  return findings.healthy();
}

}  // namespace tally
