#include "userspace/packages/hooks/run.hpp"

#include "userspace/linux/journal.hpp"
#include "userspace/linux/process.hpp"
#include "userspace/trial/checks.hpp"
#include "userspace/trial/verdict.hpp"

namespace tally::snapshot {
namespace {

// Services that dpkg has restarted get this long to come up.
constexpr Duration kChecksAfterDpkg = std::chrono::seconds(30);

// This is kept from the start of a run until its end.
struct BeforeRun {
  std::string command;
  decltype(installed_packages("/")) packages;

  static BeforeRun parse(std::string_view text) {
    return read_json_object(text, [](JsonFields& fields) {
      return BeforeRun{fields.at("command"), fields.at("packages")};
    });
  }
  std::string serialize() const { return dump_json({{"command", command}, {"packages", packages}}); }
};

StateFile<BeforeRun> before_run_file() {
  return {"/run/tallyboot/packages-before-run",
          {256 * kMaxSettingsBytes, OnDamage::Rebuild, "the next run writes a new one"}};
}

// `tallyctl install` makes the first record, so a machine that does not use tallyboot has none.
void with_expectations(const Target& target, const std::function<void(const Expectations&)>& action) try {
  if (!is_running_system(target)) return;
  const ThisHost host(target);
  if (host.expectations().has_record()) action(host.expectations());
} catch (const std::exception& error) {
  log(Priority::Warning, format_text("tallyboot: cannot record what works now: {}", error.what()));
}

Findings check_health(Session& session) {
  Host& host = *session.host;
  const HealthSettings health = session.host.read_settings();
  Checks checks(host, health, Checks::Occasion::PackageRun);
  const Duration deadline = host.clock.now() + std::min(health.deadline, kChecksAfterDpkg);
  return await_verdict([&](Duration time_left) { return checks.evaluate(time_left); }, {deadline, {}},
                       host.clock);
}

}  // namespace

void begin_run(const Target& target, const std::string& command, bool has_snapshot) {
  with_expectations(target, [&](const Expectations& expectations) {
    before_run_file().write({command, installed_packages("/")});
    expectations.begin_run(has_snapshot);
  });
}

void end_run(const Target& target) {
  with_expectations(target, [](const Expectations& expectations) {
    const std::optional<BeforeRun> before = before_run_file().read();
    if (!before) return;
    expectations.end_run(find_removals(before->command, before->packages, "/"));
    before_run_file().erase();
  });
}

bool is_run_open() {
  return before_run_file().exists();
}

void judge_run(Session& session) {
  std::optional<uint32_t> number;
  session.with_snapshots([&](Snapshots& snapshots) {
    snapshots.end_apt_run();
    if (snapshots.state().pending() != nullptr && !snapshots.state().restore)
      number = snapshots.state().pending()->number;
  });
  if (!number) return;
  const CommandResult shell = run_command({"/bin/sh", "-c", ":"}, kChecksAfterDpkg);
  const std::string fault =
      shell.failure ? "no program starts: /bin/sh " + shell.cause() : check_health(session).cause();
  // During a shutdown, units stop without any fault of the packages.
  if (!fault.empty() && is_shutting_down(session.host->systemd)) return;
  const bool goes_back = !fault.empty() && session.settings.on_failure == AfterFailedChecks::Reboot;
  session.with_snapshots([&](Snapshots& snapshots) {
    snapshots.record_checks(fault);
    if (goes_back)
      snapshots.request_restore(*number, "the checks after dpkg failed: " + snapshots.state().failure);
  });

  if (fault.empty())
    return log(
        Priority::Info,
        format_text(
            "tallyboot: the health checks pass. The next boot is a trial; snapshot {} is its fallback.",
            *number));
  log(Priority::Error, "tallyboot: the health checks FAIL: " + fault);
  if (!goes_back) {
    return log(
        Priority::Error,
        format_text("tallyboot: if they also fail after a reboot, the machine goes back to snapshot {0}. "
                    "'tallyctl snapshot restore {0}' spares it the tries.",
                    *number));
  }
  log(Priority::Error, format_text("tallyboot: rebooting, to go back to snapshot {}.", *number));
  // An orderly shutdown starts programs too.
  shell.failure ? session.host->systemd.force_reboot() : session.host->systemd.reboot();
}

}  // namespace tally::snapshot
