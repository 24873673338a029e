#include "userspace/trial/default_watchdog.hpp"

#include <sys/stat.h>
#include <unistd.h>

#include "shared/uki.hpp"
#include "userspace/base/descriptor.hpp"
#include "userspace/esp/entries/bless.hpp"
#include "userspace/esp/entries/kernel_watchdogs.hpp"
#include "userspace/trial/watchdog.hpp"

namespace tally {
namespace {

// A trial may take this many times as long as the running system did, from the kernel's start to systemd's.
constexpr int kWantedMargin = 4;
constexpr int kLeastMargin = 2;

// A daemon may be given the device to open only at times, as a database's leader does.
bool is_in_use(const Path& device, const Path& root) {
  const auto is_given_away = [](const Path& node) {
    struct stat facts {};
    return ::stat(node.c_str(), &facts) == 0 && facts.st_uid != 0 && facts.st_uid != ::geteuid();
  };
  return !file_holds(device / "state", "inactive\n") || is_given_away(root / "dev" / device.filename()) ||
         is_given_away(root / "dev/watchdog");
}

Result<uint32_t> choose_timeout(ServiceManager& systemd) {
  const int64_t boot = std::chrono::ceil<std::chrono::seconds>(systemd.userspace_start()).count();
  if (boot * kLeastMargin > kMaxWatchdogSeconds)
    return Failure{"this boot was too slow for its longest timeout"};
  // Whole minutes keep the file from changing with each boot.
  const int64_t wanted =
      std::chrono::ceil<std::chrono::minutes>(std::chrono::seconds(boot * kWantedMargin)).count() * 60;
  return static_cast<uint32_t>(std::clamp<int64_t>(wanted, kShortestDefaultSeconds, kMaxWatchdogSeconds));
}

std::vector<WatchdogDefaults::Kernel> describe_silent_kernels(const Catalog& catalog, const Volumes& volumes,
                                                              Variables& variables, const Path& root) {
  std::vector<WatchdogDefaults::Kernel> kernels;
  for (const Entry& entry : catalog.entries) {
    if (entry.watchdogs || (entry.kind != EntryKind::Uki && entry.kind != EntryKind::UkiFile)) continue;
    const std::string text = built_in_version(volumes[entry.file.partition], entry);
    const std::string version(split(text, '\n').front());
    if (version.empty() || contains(version, "/")) continue;
    if (auto names = feedable_watchdogs(root, version, secure_boot_is_on(variables)))
      kernels.push_back({entry.id, entry.file.checksum, std::move(*names)});
  }
  return kernels;
}

}  // namespace

std::vector<Path> devices_of_driver(const WatchdogDriver& driver, const Path& root) {
  constexpr size_t kMaxIdentityBytes = 64;
  std::vector<Path> devices = list_directory(root / "sys/class/watchdog");
  std::erase_if(devices, [&](const Path& device) {
    const std::string identity = read_file(device / "identity", kMaxIdentityBytes).value_or("");
    return driver.identity.empty() || !lower_case(identity).starts_with(lower_case(driver.identity));
  });
  return devices;
}

std::optional<std::string> find_watchdog_daemon(ServiceManager& systemd, const Path& root) {
  for (const std::string unit : {"sbd.service", "watchdog.service", "wd_keepalive.service",
                                 "watchdog-mux.service", "wdmd.service", "bmc-watchdog.service"}) {
    const UnitState state = systemd.unit(unit).state;
    const bool is_enabled =
        std::ranges::any_of(list_directory(root / "etc/systemd/system"), [&](const Path& links) {
          std::error_code error;
          return is_symlink(links / unit, error);
        });
    if (state == UnitState::Active || state == UnitState::Changing ||
        (is_enabled && state != UnitState::Missing && state != UnitState::Masked))
      return unit;
  }
  return std::nullopt;
}

Result<WatchdogDefaults::Device> choose_default_watchdog(const Config& config,
                                                         const WatchdogSurvey& machine) {
  if (const auto daemon = find_watchdog_daemon(machine.systemd, machine.root))
    return Failure{*daemon + " uses the watchdog"};
  // Loading one driver early could also take the name /dev/watchdog from another.
  for (const Path& device : list_directory(machine.root / "sys/class/watchdog")) {
    if (is_in_use(device, machine.root))
      return Failure{"another program may use /dev/" + device.filename().string()};
  }
  Failure failure{"this machine has no device that the loader can arm"};
  for (const WatchdogDriver& driver : kWatchdogDrivers) {
    const bool is_left_out = !config.watchdog_device.empty() && driver.name != config.watchdog_device;
    const auto device = is_left_out ? nullptr : driver.find(machine.inventory);
    if (!device) continue;
    const std::vector<Path> driven = devices_of_driver(driver, machine.root);
    if (driven.size() != 1) {
      failure = {format_text("Linux does not drive the watchdog '{}'", driver.name)};
    } else if (!device->can_be_stopped() || !file_holds(driven.front() / "nowayout", "0\n")) {
      failure = {format_text("the watchdog '{}' could not be stopped again", driver.name)};
    } else {
      const auto seconds = choose_timeout(machine.systemd);
      if (!seconds) return seconds.failure();
      return WatchdogDefaults::Device{std::string(driver.name), *seconds};
    }
  }
  return failure;
}

void update_watchdog_defaults(BootPartitions& partitions, Variables& variables, const WatchdogSurvey& machine,
                              Changes& changes) {
  DirectoryVolume& esp = partitions[Partition::Esp];
  const Catalog catalog = read_catalog(partitions.volumes(), variables);
  WatchdogDefaults defaults = WatchdogDefaults::read(esp);
  defaults.kernels = describe_silent_kernels(catalog, partitions.volumes(), variables, machine.root);
  // While we hold the device ourselves, nothing shows whether another program would.
  const bool is_held = read_report(variables).value_or(Report()).watchdog &&
                       !exists(machine.root / Path(kWatchdogReleasedMark).relative_path());
  if (!is_held || find_watchdog_daemon(machine.systemd, machine.root)) {
    const auto device = choose_default_watchdog(catalog.config, machine);
    defaults.device = device ? std::optional(*device) : std::nullopt;
  }
  const Path file = esp.resolve(kWatchdogDefaultsPath);
  if (defaults.device || !defaults.kernels.empty()) return changes.write(file, defaults.serialize());
  changes.remove(file, file.parent_path());
}

}  // namespace tally
