#include "shared/watchdog/drivers.hpp"

#include "shared/text.hpp"

namespace tally {

std::optional<size_t> find_pci_function(Inventory& machine, uint16_t vendor, bool (*is_wanted)(uint16_t)) {
  for (size_t function = 0, count = machine.pci_functions(); function < count; ++function) {
    const uint32_t ids = machine.pci_config(function, 0);
    if (static_cast<uint16_t>(ids) == vendor && is_wanted(static_cast<uint16_t>(ids >> 16))) return function;
  }
  return std::nullopt;
}

std::vector<std::string> WatchdogDriver::parameters(uint32_t seconds) const {
  std::vector<std::string> all;
  all.push_back(concat({timeout_parameter, "=", decimal(seconds)}));
  if (!further_parameter.empty()) all.push_back(std::string(further_parameter));
  return all;
}

const WatchdogDriver* watchdog_driver_named(std::string_view name) {
  for (const WatchdogDriver& driver : kWatchdogDrivers) {
    if (equal_any_case(driver.name, name)) return &driver;
  }
  return nullptr;
}

// A report need not name the device.
const WatchdogDriver* watchdog_driver_of(const ArmedWatchdog& armed) {
  for (const WatchdogDriver& driver : kWatchdogDrivers) {
    if (armed.device.empty() ? driver.module == armed.driver : driver.name == armed.device) return &driver;
  }
  return nullptr;
}

std::vector<const WatchdogDriver*> usable_watchdog_drivers(const Config& config,
                                                           const std::string* watchdogs) {
  std::vector<const WatchdogDriver*> usable;
  const bool is_chosen = !config.watchdog_device.empty();
  for (const WatchdogDriver& driver : kWatchdogDrivers) {
    if (is_chosen && driver.name != config.watchdog_device) continue;
    const bool can_be_fed = watchdogs != nullptr
                                ? contains(concat({" ", *watchdogs, " "}), concat({" ", driver.name, " "}))
                                : is_chosen || driver.use == WatchdogDriver::Use::UnlessRuledOut;
    if (can_be_fed) usable.push_back(&driver);
  }
  return usable;
}

std::optional<WatchdogRequest> watchdog_for_trial(const Config& config, const WatchdogDefaults& defaults,
                                                  const Entry& entry) {
  if (config.watchdog_seconds == 0U) return std::nullopt;
  const std::string* watchdogs = defaults.watchdogs_of(entry);
  WatchdogRequest request{usable_watchdog_drivers(config, watchdogs), config.watchdog_seconds.value_or(0)};
  if (config.watchdog_seconds) return request;
  // Unasked, nothing is left to chance.
  if (!defaults.device || watchdogs == nullptr || entry.lacks_guard) return std::nullopt;
  std::erase_if(request.drivers,
                [&](const WatchdogDriver* driver) { return driver->name != defaults.device->name; });
  if (request.drivers.empty()) return std::nullopt;
  return WatchdogRequest{std::move(request.drivers), defaults.device->seconds, WatchdogSpan::Trial};
}

Result<RunningWatchdog> arm_first_watchdog(Board& board, const WatchdogRequest& request) {
  Failure failure{"no supported device was found that this kernel is known to feed"};
  for (const WatchdogDriver* driver : request.drivers) {
    auto device = driver->find(board);
    if (!device) continue;
    const auto timeout = device->arm(board, request.seconds);
    if (timeout) {
      if (request.span == WatchdogSpan::WholeBoot) device->lock(board);
      ArmedWatchdog armed{std::string(driver->module), *timeout, device->tco_port(),
                          std::string(driver->name), request.span};
      return RunningWatchdog{std::move(device), std::move(armed)};
    }
    failure = timeout.failure();
  }
  return failure;
}

}  // namespace tally
