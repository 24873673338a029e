// The verbs that the systemd units run.
#include <systemd/sd-daemon.h>

#include <cstdlib>

#include "userspace/boot/bless.hpp"
#include "userspace/health/trial.hpp"
#include "userspace/health/watchdog.hpp"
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
  const Exit result = on_this_host(options, [](Host& host, const HealthSettings& settings) {
    return judge_trial(host, settings, [] {
      if (const int error = sd_notify(0, "READY=1"); error < 0) {
        throw Error("cannot tell systemd the verdict: " + errno_failure(-error).cause);
      }
    });
  });
  // Tells the backstop that staying up was decided, and is no accident.
  if (const char* directory = std::getenv("RUNTIME_DIRECTORY")) replace_file(Path(directory) / "judged", "");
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
