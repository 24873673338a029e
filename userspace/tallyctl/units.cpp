// The verbs that the systemd units run.

#include <cstdlib>

#include "shared/watchdog/drivers.hpp"
#include "userspace/boot/bless.hpp"
#include "userspace/cli/output.hpp"
#include "userspace/health/recorder.hpp"
#include "userspace/health/trial.hpp"
#include "userspace/health/watchdog.hpp"
#include "userspace/platform/linux_file_system.hpp"
#include "userspace/platform/running_kernel.hpp"
#include "userspace/platform/systemd_bus.hpp"
#include "userspace/tallyctl/system_status.hpp"
#include "userspace/tallyctl/verbs.hpp"

namespace tally {
namespace {

template <typename WriteContext>
Exit on_this_host(const Options& options, const WriteContext& context) {
  SystemVariables variables = options.variables();
  SystemdBus systemd(options.root ? SystemdBus::Reach::None : SystemdBus::Reach::ThisMachine);
  MonotonicClock clock;
  Host host{[&] { return options.partitions(); }, variables, HistoryFile(options.state_directory()), systemd,
            clock};
  host.has_root_fallback = std::filesystem::exists(options.in_root(kRootFallbackMark));
  return context(host, read_health_settings(options.config_directory())) ? Exit::Success : Exit::Failure;
}

// After hibernation, the variables describe the boot that resumed, which armed nothing. The timer may run all
// the same, since its driver was loaded again on the way. So the feeder goes on from this copy.
constexpr const char* kWatchdogBeforeSleep = "/run/tallyboot-watchdog";

std::optional<ArmedWatchdog> armed_watchdog(const Options& options) {
  SystemVariables variables = options.variables();
  const auto kept = read_file(options.in_root(kWatchdogBeforeSleep), kMaxSettingsBytes);
  return (kept ? Report::parse(*kept) : read_report(variables)).value_or(Report()).watchdog;
}

}  // namespace

Exit run_trial_unit(const Options& options) {
  const auto mark = [](const char* name) {
    if (const char* directory = std::getenv("RUNTIME_DIRECTORY"))
      LinuxFileSystem().replace(Path(directory) / name, "");
  };
  const Exit result = on_this_host(options, [](Host& host, const HealthSettings& settings) {
    return judge_trial(host, settings, notify_ready);
  });
  // Tells the backstop that staying up was decided, and is no accident.
  mark("judged");
  // Tells the generator, after a soft reboot, that the variables describe a trial that is over.
  if (result == Exit::Success) mark("passed");
  return result;
}

Exit run_record_unit(const Options& options) {
  if (read_update_status(options).on_trial() == nullptr) return on_this_host(options, monitor_boot);
  // The updater judges this boot, and runs green.d or red.d.
  return on_this_host(options, [](Host& host, const HealthSettings&) {
    Recorder(host).reconcile();
    return true;
  });
}

void run_watchdog_unit(const Options& options) {
  SystemdBus systemd;
  if (const auto watchdog = armed_watchdog(options)) feed_watchdog(*watchdog, systemd);
}

void print_watchdog_drivers() {
  const auto field = [](std::string_view text) { return text.empty() ? "-" : text; };
  for (const WatchdogDriver& driver : kWatchdogDrivers) {
    print_line(format_text("{} {} {} {} {} {}", driver.name, driver.module, field(driver.parent),
                           field(driver.identity), driver.timeout_parameter, driver.further_parameter));
  }
}

void run_sleep_unit(const Options& options) {
  const auto watchdog = armed_watchdog(options);
  if (!watchdog) return;
  Report kept;
  kept.watchdog = watchdog;
  LinuxFileSystem().replace(options.in_root(kWatchdogBeforeSleep), kept.serialize());
  extend_watchdog_timeout(*watchdog);
}

void run_hibernate_unit(const Options& options, bool is_leaving) {
  SystemVariables variables = options.variables();
  Report left;
  // After a kexec, no entry has started the running kernel.
  if (is_leaving && !was_started_by_kexec()) left.started = read_report(variables).value_or(Report()).started;
  store_variable(variables, var::kHibernated, left.started ? left.serialize() : "");
}

}  // namespace tally
