#include "userspace/host/armed_watchdog.hpp"

#include "shared/watchdog/drivers.hpp"
#include "userspace/esp/entries/bless.hpp"
#include "userspace/files/linux_file_system.hpp"
#include "userspace/linux/journal.hpp"
#include "userspace/linux/running_kernel.hpp"
#include "userspace/linux/systemd_bus.hpp"
#include "userspace/trial/default_watchdog.hpp"
#include "userspace/trial/watchdog.hpp"

namespace tally {
namespace {

// The trial may also have been ended by hand, or belong to the kernel before a kexec.
bool is_trial_over(ServiceManager& systemd) {
  const UnitState health = systemd.unit("tallyboot-health.service").state;
  return (health != UnitState::Changing && health != UnitState::Active) ||
         systemd.unit("tallyboot-bless.service").state == UnitState::Active ||
         exists(Path("/run/tallyboot") / kJudgedMark);
}

// After hibernation, the variables describe the boot that resumed, which armed nothing. The timer may run all
// the same, since its driver was loaded again on the way. So the feeder goes on from this copy.
constexpr const char* kWatchdogBeforeSleep = "/run/tallyboot-watchdog";

std::optional<ArmedWatchdog> armed_watchdog(const Target& target) {
  // The device would be this machine's.
  if (target.root) return std::nullopt;
  SystemVariables variables = target.variables();
  const auto kept = read_file(target.in_root(kWatchdogBeforeSleep), kMaxSettingsBytes);
  return (kept ? Report::parse(*kept) : read_report(variables)).value_or(Report()).watchdog;
}

}  // namespace

std::optional<FeedingEnd> feed_armed_watchdog(const Target& target) {
  const auto watchdog = armed_watchdog(target);
  if (!watchdog) return std::nullopt;
  SystemdBus systemd;
  const auto is_over = [&] { return is_trial_over(systemd) || find_watchdog_daemon(systemd, "/"); };
  const FeedingEnd end = feed_watchdog(*watchdog, systemd, is_over);
  if (end == FeedingEnd::Signal) return end;
  LinuxFileSystem().replace(kWatchdogReleasedMark, "");
  log(Priority::Info, "the watchdog is stopped, since it was only for the trial");
  return end;
}

void prepare_watchdog_for_sleep(const Target& target) {
  const auto watchdog = armed_watchdog(target);
  if (!watchdog) return;
  Report kept;
  kept.watchdog = watchdog;
  LinuxFileSystem().replace(target.in_root(kWatchdogBeforeSleep), kept.serialize());
  extend_watchdog_timeout(*watchdog);
}

}  // namespace tally
