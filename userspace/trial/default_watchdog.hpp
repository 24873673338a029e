// Decides whether trials get a watchdog that nobody has asked for, and tells the loader.
#pragma once

#include "shared/variables.hpp"
#include "shared/watchdog/drivers.hpp"
#include "userspace/esp/partition/changes.hpp"
#include "userspace/esp/partition/partitions.hpp"
#include "userspace/linux/service_manager.hpp"

namespace tally {

// The running system. /sys, /dev and the kernels' modules are looked for below `root`.
struct WatchdogSurvey {
  Inventory& inventory;
  ServiceManager& systemd;
  Path root;
};

// Returns the directories in /sys/class/watchdog of the devices that the driver has.
std::vector<Path> devices_of_driver(const WatchdogDriver& driver, const Path& root);
// Returns the name of a watchdog daemon that runs, or that starts with the machine.
std::optional<std::string> find_watchdog_daemon(ServiceManager& systemd, const Path& root);

// Returns the device and its timeout. The failure says why there is none.
Result<WatchdogDefaults::Device> choose_default_watchdog(const Config& config, const WatchdogSurvey& machine);

// Brings the loader's file up to date.
void update_watchdog_defaults(BootPartitions& partitions, Variables& variables, const WatchdogSurvey& machine,
                              Changes& changes);

}  // namespace tally
