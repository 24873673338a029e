#include "userspace/trial/reboot.hpp"

#include "userspace/linux/journal.hpp"
#include "userspace/trial/expectations/units.hpp"

namespace tally {

void await_safe_moment(const Machinery& machine, Duration max_pause) {
  constexpr Duration kStep = std::chrono::seconds(1);
  Duration inhibition = kLongestInhibition;
  for (std::string told; !is_shutting_down(machine.systemd); machine.clock.sleep(kStep)) {
    const auto manager = machine.probe.package_manager();
    const Strings holders = manager ? Strings{*manager} : machine.systemd.shutdown_inhibitors();
    if (holders.empty()) return;
    const std::string names = join(holders, ", ");
    Duration& left = manager ? max_pause : inhibition;
    if (left <= Duration::zero()) return log(Priority::Warning, "the reboot waits no longer for " + names);
    left -= kStep;
    if (std::exchange(told, names) != names) log(Priority::Warning, "the reboot waits for " + names);
  }
}

void await_reboot(ServiceManager& systemd, Clock& clock) {
  // This is longer than systemd's usual limit for stopping a unit.
  clock.sleep(std::chrono::minutes(3));
  log(Priority::Error, "the shutdown does not finish; forcing the reboot");
  systemd.force_reboot();
}

}  // namespace tally
