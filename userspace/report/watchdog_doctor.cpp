// Which watchdog the loader would arm. It asks the loader's own drivers.
#include "shared/watchdog/drivers.hpp"
#include "shared/watchdog/self_test.hpp"
#include "userspace/linux/real_root.hpp"
#include "userspace/report/doctor.hpp"

namespace tally {
namespace {

Diagnosis diagnose_self_test(const WatchdogSelfTest& test) {
  using Phase = WatchdogSelfTest::Phase;
  if (test.phase == Phase::Passed)
    return {Severity::Advice, format_text("the watchdog '{}' reset the machine in its test", test.detail),
            ""};
  if (test.phase == Phase::Crashed) {
    return {Severity::Problem,
            "the machine crashed or hung while its watchdog was being armed, so that stays off",
            "choose another with 'watchdog-device', and run 'tallyctl try-watchdog'"};
  }
  if (test.phase != Phase::Failed) return {Severity::Advice, "the next boot tests the watchdog", ""};
  return {Severity::Problem, "the watchdog failed its test: " + test.detail,
          "enable it in the firmware's setup, or choose another with 'watchdog-device'; then run 'tallyctl "
          "try-watchdog' again, or 'tallyctl try-watchdog --forget'"};
}

Diagnosis diagnose_device(const Config& config, const Entry& entry, const std::string* watchdogs,
                          Inventory& machine, bool is_tested) {
  for (const WatchdogDriver* driver : usable_watchdog_drivers(config, watchdogs)) {
    if (!driver->find(machine)) continue;
    return {Severity::Advice,
            format_text("the loader would arm the watchdog '{}', which Linux feeds through {}", driver->name,
                        driver->module),
            is_tested ? "" : "'tallyctl try-watchdog' has the next boot test it"};
  }
  for (const WatchdogDriver& driver : kWatchdogDrivers) {
    const bool is_left_out = !config.watchdog_device.empty() && driver.name != config.watchdog_device;
    if (is_left_out || !driver.find(machine)) continue;
    const std::string finding = format_text("the watchdog '{}' stays off, since {} ", driver.name, entry.id);
    if (watchdogs != nullptr)
      return {Severity::Advice, finding + "cannot feed it",
              format_text("use a kernel with {}", driver.module)};
    return {Severity::Advice, finding + "does not say that it can feed it",
            format_text("if every kernel has {}, add 'watchdog-device {}' to tallyboot.conf", driver.module,
                        driver.name)};
  }
  return {Severity::Advice,
          config.watchdog_device.empty()
              ? "this machine has no watchdog that the loader can arm"
              : format_text("this machine has no watchdog '{}'", config.watchdog_device),
          ""};
}

Diagnosis diagnose_default(const Config& config, const WatchdogDefaults& defaults,
                           const WatchdogSurvey& machine) {
  if (defaults.device) {
    return {Severity::Advice,
            format_text("the watchdog '{}' resets a trial that hangs for {} s", defaults.device->name,
                        defaults.device->seconds),
            ""};
  }
  Result<WatchdogDefaults::Device> device = Failure{"systemd does not run"};
  if (is_booted_machine()) device = choose_default_watchdog(config, machine);
  if (device)
    return {Severity::Advice, format_text("the next kernel's trial gets the watchdog '{}'", device->name),
            ""};
  return {Severity::Advice, "no watchdog is on by default, since " + device.cause(), ""};
}

}  // namespace

std::vector<Diagnosis> diagnose_watchdog(BootPartitions& partitions, Variables& variables,
                                         const WatchdogSurvey& machine) {
  const Catalog catalog = read_catalog(partitions.volumes(), variables);
  auto test = WatchdogSelfTest::read(variables);
  if (test && test->phase == WatchdogSelfTest::Phase::Untested) test.reset();
  std::vector<Diagnosis> found;
  const WatchdogDefaults defaults = WatchdogDefaults::read(partitions[Partition::Esp]);
  if (!catalog.config.watchdog_seconds) {
    found.push_back(diagnose_default(catalog.config, defaults, machine));
  } else if (!catalog.entries.empty()) {
    found.push_back(diagnose_device(catalog.config, catalog.entries.front(),
                                    defaults.watchdogs_of(catalog.entries.front()), machine.inventory,
                                    test.has_value()));
  }
  if (test) found.push_back(diagnose_self_test(*test));
  return found;
}

}  // namespace tally
