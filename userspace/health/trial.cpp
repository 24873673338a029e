#include "userspace/health/trial.hpp"

#include <fmt/format.h>
#include <systemd/sd-daemon.h>

#include "userspace/boot/bless.hpp"
#include "userspace/boot/outlook.hpp"
#include "userspace/health/checks.hpp"
#include "userspace/health/recorder.hpp"
#include "userspace/health/verdict.hpp"
#include "userspace/platform/journal.hpp"

namespace tally {
namespace {

using namespace std::chrono_literals;

constexpr const char* kBlessUnit = "tallyboot-bless.service";
constexpr const char* kGate = "boot-complete.target";
// What others' checks and the blessing get, even if ours ended at the deadline.
constexpr Duration kBlessingGrace = 30s;
// Longer than systemd's usual limit for stopping a unit.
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

bool is_stopping(ServiceManager& systemd) {
  bool stopping = false;
  attempt([&] { stopping = systemd.system_state() == SystemState::Stopping; });
  return stopping;
}

// Runs the checks to their verdict. `on_mounted` is called once /var is there, and until it succeeds.
Findings assess(Host& host, const HealthSettings& settings, Recorder& recorder,
                const std::function<bool()>& on_mounted) {
  const Report report = read_report(host.variables).value_or(Report());
  for (const std::string& warning : report.warnings) log(Priority::Warning, "loader: " + warning);
  const Duration deadline = deadline_of(settings, &host.systemd);
  Checks checks(settings, &host.systemd, [&] { return recorder.baseline(); });
  bool done = false;
  const auto look = [&](Duration time_left) {
    if (!done)
      attempt(
          [&] { done = host.systemd.unit("local-fs.target").state == UnitState::Active && on_mounted(); });
    return checks.look(time_left);
  };
  Findings findings = await_verdict(look, {deadline, settings.stable_for, settings.max_pause}, host.clock);
  for (const Finding& finding : findings.all) {
    if (finding.standing == Standing::Warning) log(Priority::Warning, finding.detail);
  }
  return findings;
}

// Other units may gate the blessing too, and may fail or hang like any other.
Finding check_blessing(ServiceManager& systemd) {
  const UnitState blessing = systemd.unit(kBlessUnit).state;
  if (blessing == UnitState::Active || blessing == UnitState::Masked) return {kGate, Standing::Passing, ""};
  // The version works, so another try would gain nothing.
  if (blessing == UnitState::Failed)
    return {kGate, Standing::Warning, concat({"not blessed: ", kBlessUnit, " failed"})};
  std::vector<std::string> awaited;
  for (const std::string& unit : systemd.requirements_of(kGate)) {
    const UnitState state = systemd.unit(unit).state;
    if (state == UnitState::Failed) return {kGate, Standing::Hopeless, unit + " failed"};
    if (state != UnitState::Active) awaited.push_back(unit);
  }
  if (awaited.empty()) return {kGate, Standing::Failing, concat({kGate, " was not reached"})};
  return {kGate, Standing::Failing, fmt::format("{} is waiting for {}", kGate, fmt::join(awaited, ", "))};
}

Findings await_blessing(Host& host, const HealthSettings& settings) {
  const auto look = [&](Duration /*time_left*/) -> Findings {
    try {
      return {{check_blessing(host.systemd)}};
    } catch (const Error& error) {
      return {{{kGate, Standing::Failing, error.what()}}};
    }
  };
  const Duration deadline = std::max(deadline_of(settings, &host.systemd), host.clock.now() + kBlessingGrace);
  return await_verdict(look, {deadline, 0s}, host.clock);
}

// Whether rebooting leads, within the tries that are left, to another entry that has not failed.
bool has_way_out(Host& host, const BootedTry& booted) {
  const auto report = read_report(host.variables);
  if (report && !report->fallback) return false;
  // While the ESP is out of reach, the loader's word stands.
  bool found = report.has_value();
  attempt([&] {
    BootPartitions partitions = host.find_partitions();
    Catalog catalog = read_catalog(partitions.volumes(), host.variables);
    const EntryFile* own = booted.locate(catalog);
    const Outlook outlook =
        look_ahead(catalog, partitions.volumes(), read_wishes(catalog.config, host.variables));
    const auto is_other = [&](const Outlook::Step& step) {
      return (own == nullptr || !step.entry->file.is_same_file(*own)) && !step.entry->is_bad();
    };
    const bool blessed_by_hand = own != nullptr && own->name.state() == EntryState::Good;
    // systemd-boot starts an entry that is asked for by name even when it is bad.
    const bool is_pinned = !report && own != nullptr &&
                           (catalog.config.default_entry || host.variables.get_text(var::kEntryDefault)) &&
                           booted.name.state() == EntryState::Bad;
    found =
        !blessed_by_hand && !is_pinned && std::any_of(outlook.steps.begin(), outlook.steps.end(), is_other);
  });
  return found;
}

void recover(Host& host, const HealthSettings& settings, const BootedTry& booted) {
  if (settings.on_failure == OnFailure::Stay) return log(Priority::Warning, "staying up, as on_failure asks");
  if (!has_way_out(host, booted))
    return log(Priority::Warning, "staying up, degraded: a reboot would not help");
  if (settings.on_failure == OnFailure::MarkBad) {
    attempt([&] {
      BootPartitions partitions = host.find_partitions();
      const Descriptor lock = partitions.lock();
      bless(partitions.volumes(), host.variables, EntryState::Bad);
    });
  }
  // Someone's power-off must not become a reboot.
  if (is_stopping(host.systemd)) return;
  log(Priority::Warning, "rebooting");
  if (attempt([&] { host.systemd.reboot(); })) return see_reboot_through(host.systemd, host.clock);
  host.systemd.force_reboot();
}

}  // namespace

void open_gate() {
  if (const int error = sd_notify(0, "READY=1"); error < 0)
    throw Error("cannot tell systemd the verdict: " + errno_failure(-error).cause);
}

void see_reboot_through(ServiceManager& systemd, Clock& clock) {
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
  if (!booted) throw Error("this boot is not a trial");
  Recorder recorder(host);
  const auto record = [&](Verdict verdict, const std::string& cause) {
    return recorder.record(booted->name.id(), booted->name.counter->done, verdict, cause);
  };

  Findings findings =
      assess(host, settings, recorder, [&] { return recorder.catch_up() && record(Verdict::Pending, ""); });
  if (findings.healthy()) {
    on_healthy();
    findings = await_blessing(host, settings);
  }
  if (!findings.healthy() && is_stopping(host.systemd)) return false;

  const bool healthy = findings.healthy();
  recorder.catch_up();
  record(healthy ? Verdict::Good : Verdict::Failed, healthy ? findings.all.front().detail : findings.cause());
  if (healthy) recorder.record_baseline();
  attempt([&] { Greenboot(settings.greenboot_dirs).announce(healthy); });
  if (!healthy) recover(host, settings, *booted);
  return healthy;
}

bool watch_boot(Host& host, const HealthSettings& settings) {
  Recorder recorder(host);
  const Findings findings = assess(host, settings, recorder, [&] { return recorder.catch_up(); });
  if (!findings.healthy() && is_stopping(host.systemd)) return true;
  if (!findings.healthy()) {
    recorder.record(host.variables.get_text(var::kEntrySelected).value_or("this boot"), std::nullopt,
                    Verdict::Degraded, findings.cause());
  }
  if (recorder.catch_up()) recorder.record_baseline();
  attempt([&] { Greenboot(settings.greenboot_dirs).announce(findings.healthy()); });
  return findings.healthy();
}

}  // namespace tally
