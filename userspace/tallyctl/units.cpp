// The verbs that the systemd units run.

#include <cstdlib>

#include "userspace/boot/bless.hpp"
#include "userspace/health/trial.hpp"
#include "userspace/health/watchdog.hpp"
#include "userspace/platform/linux_file_system.hpp"
#include "userspace/platform/systemd_bus.hpp"
#include "userspace/tallyctl/verbs.hpp"

namespace tally {
namespace {

template <typename Work>
Exit on_this_host(const Options& options, const Work& work) {
  Efivarfs variables = options.variables();
  SystemdBus systemd;
  MonotonicClock clock;
  Host host{[&] { return options.partitions(); }, variables, HistoryFile(options.state_directory()), systemd,
            clock};
  return work(host, read_health_settings(options.config_directory())) ? Exit::Success : Exit::Failure;
}

}  // namespace

Exit run_trial_unit(const Options& options) {
  const auto mark = [](const char* name) {
    if (const char* directory = std::getenv("RUNTIME_DIRECTORY"))
      LinuxFileSystem().replace(Path(directory) / name, "");
  };
  const Exit result = on_this_host(options, [](Host& host, const HealthSettings& settings) {
    return judge_trial(host, settings, open_gate);
  });
  // Tells the backstop that staying up was decided, and is no accident.
  mark("judged");
  // Tells the generator, after a soft reboot, that the variables describe a trial that is over.
  if (result == Exit::Success) mark("passed");
  return result;
}

Exit run_record_unit(const Options& options) {
  return on_this_host(options, watch_boot);
}

void run_watchdog_unit(const Options& options) {
  Efivarfs variables = options.variables();
  const auto report = read_report(variables);
  SystemdBus systemd;
  if (report && report->watchdog) adopt_watchdog(*report->watchdog, systemd);
}

}  // namespace tally
