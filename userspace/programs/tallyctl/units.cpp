// The verbs that the systemd units run.

#include <cstdlib>

#include "shared/watchdog/drivers.hpp"
#include "userspace/esp/entries/bless.hpp"
#include "userspace/files/linux_file_system.hpp"
#include "userspace/host/armed_watchdog.hpp"
#include "userspace/linux/journal.hpp"
#include "userspace/linux/running_kernel.hpp"
#include "userspace/packages/session.hpp"
#include "userspace/programs/cli/output.hpp"
#include "userspace/programs/tallyctl/verbs.hpp"
#include "userspace/report/status.hpp"
#include "userspace/trial/default_watchdog.hpp"
#include "userspace/trial/recorder.hpp"
#include "userspace/trial/trial.hpp"
#include "userspace/trial/watchdog.hpp"

namespace tally {
namespace {

template <typename Judge>
Exit on_this_host(const Options& options, const Judge& judge) {
  ThisHost host(options);
  host->judge_undo = std::bind_front(snapshot::judge_undo, std::cref(options));
  return judge(*host, host.read_settings()) ? Exit::Success : Exit::Failure;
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
  mark(kJudgedMark);
  // Tells the generator, after a soft reboot, that the variables describe a trial that is over.
  if (result == Exit::Success) mark("passed");
  return result;
}

Exit run_record_unit(const Options& options) {
  if (read_release_status(options).on_trial() == nullptr) return on_this_host(options, monitor_boot);
  // The updater judges this boot, and runs green.d or red.d.
  return on_this_host(options, [](Host& host, const HealthSettings&) {
    Recorder(host).reconcile();
    return true;
  });
}

void run_retrial_unit(const Options& options) {
  ThisHost host(options);
  await_retrial(*host, [&] { return host.read_settings(); });
}

Exit run_watchdog_unit(const Options& options) {
  return feed_armed_watchdog(options).value_or(FeedingEnd::Signal) == FeedingEnd::Signal ? Exit::Success
                                                                                         : Exit::Finished;
}

void run_sleep_unit(const Options& options) {
  prepare_watchdog_for_sleep(options);
}

void print_watchdog_drivers() {
  const auto field = [](std::string_view text) { return text.empty() ? "-" : text; };
  for (const WatchdogDriver& driver : kWatchdogDrivers) {
    print_line(format_text("{} {} {} {} {} {}", driver.name, driver.module, field(driver.parent),
                           field(driver.identity), driver.timeout_parameter, driver.further_parameter));
  }
}

void run_hibernate_unit(const Options& options, bool is_leaving) {
  SystemVariables variables = options.variables();
  Report left;
  // After a kexec, no entry has started the running kernel.
  if (is_leaving && !was_started_by_kexec()) left.started = read_report(variables).value_or(Report()).started;
  store_variable(variables, var::kHibernated, left.started ? left.serialize() : "");
}

}  // namespace tally
