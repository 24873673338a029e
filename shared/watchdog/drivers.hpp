// The one table of watchdog drivers, which the loader, tallyctl and the initramfs all go by.
#pragma once

#include <array>
#include <span>
#include <vector>

#include "shared/config.hpp"
#include "shared/entry.hpp"
#include "shared/registry.hpp"
#include "shared/report.hpp"
#include "shared/watchdog/defaults.hpp"
#include "shared/watchdog/watchdog.hpp"

namespace tally {

struct WatchdogDriver {
  // Whether the device is armed for a kernel whose entry does not say what it can feed.
  enum class Use { UnlessRuledOut, OnlyIfKnown };

  std::string_view name;
  FindWatchdog* find;
  Use use;
  // The rest describes Linux's side. `parent` is the module that creates the device, if another one does.
  std::string_view module;
  std::string_view parent;
  // The device's identity in /sys/class/watchdog starts with this. It is empty for a driver that is not in
  // that class, and has only /dev/watchdog.
  std::string_view identity;
  std::string_view timeout_parameter;
  // This keeps the driver from stopping the timer when it loads, where there is a way.
  std::string_view further_parameter = {};

  // Returns the module's parameters for that timeout, such as "heartbeat=30".
  std::vector<std::string> parameters(uint32_t seconds) const;
};

// The loader arms the first device that it finds. IPMI is last, since its driver needs /dev/watchdog for
// itself.
inline constexpr auto kWatchdogDrivers = std::to_array<WatchdogDriver>({
    {"wdat", TALLYBOOT_EXTERN(FindWatchdog, find_wdat), WatchdogDriver::Use::UnlessRuledOut, "wdat_wdt", "",
     "wdat_wdt", "timeout"},
    {"i6300esb", TALLYBOOT_EXTERN(FindWatchdog, find_i6300esb), WatchdogDriver::Use::UnlessRuledOut,
     "i6300esb", "", "i6300ESB", "heartbeat"},
    {"tco", TALLYBOOT_EXTERN(FindWatchdog, find_tco), WatchdogDriver::Use::UnlessRuledOut, "iTCO_wdt",
     "lpc_ich", "iTCO_wdt", "heartbeat"},
    {"tco-smbus", TALLYBOOT_EXTERN(FindWatchdog, find_tco_on_smbus), WatchdogDriver::Use::OnlyIfKnown,
     "iTCO_wdt", "i2c_i801", "iTCO_wdt", "heartbeat"},
    {"fch", TALLYBOOT_EXTERN(FindWatchdog, find_fch), WatchdogDriver::Use::OnlyIfKnown, "sp5100_tco", "",
     "SP5100", "heartbeat"},
    {"sbsa", TALLYBOOT_EXTERN(FindWatchdog, find_sbsa), WatchdogDriver::Use::OnlyIfKnown, "sbsa_gwdt", "",
     "SBSA", "timeout"},
    {"ipmi", TALLYBOOT_EXTERN(FindWatchdog, find_ipmi), WatchdogDriver::Use::OnlyIfKnown, "ipmi_watchdog",
     "ipmi_si", "", "timeout", "start_now=1"},
});

// These return null if the table has no such driver.
const WatchdogDriver* watchdog_driver_named(std::string_view name);
const WatchdogDriver* watchdog_driver_of(const ArmedWatchdog& armed);

// Returns the drivers that may be armed for a kernel that has these, best first. They are null if unknown.
std::vector<const WatchdogDriver*> usable_watchdog_drivers(const Config& config,
                                                           const std::string* watchdogs);

// What the loader is to arm: the first of these devices that the machine has.
struct WatchdogRequest {
  std::vector<const WatchdogDriver*> drivers;
  uint32_t seconds = 0;
  WatchdogSpan span = WatchdogSpan::WholeBoot;
};

// Returns nothing if the entry's trial goes without a watchdog.
std::optional<WatchdogRequest> watchdog_for_trial(const Config& config, const WatchdogDefaults& defaults,
                                                  const Entry& entry);

struct RunningWatchdog {
  std::unique_ptr<Watchdog> device;
  ArmedWatchdog armed;
};

// Arms the first of the devices that the board has and that starts. The failure is that of the last one.
Result<RunningWatchdog> arm_first_watchdog(Board& board, const WatchdogRequest& request);

}  // namespace tally
