#include "userspace/esp/entries/kernel_watchdogs.hpp"

#include "shared/watchdog/drivers.hpp"
#include "userspace/base/descriptor.hpp"

namespace tally {
namespace {

constexpr size_t kMaxListBytes = size_t{16} * 1024 * 1024;

// A kernel that is older than the chipset has the module, and does not know its SMBus controller.
bool lacks_smbus_controller(const Path& root, const Path& modules) {
  constexpr size_t kIdsLength = std::string_view("pci:v00008086d0000A123").size();
  const std::string aliases = read_file(modules / "modules.alias", kMaxListBytes).value_or("");
  for (const Path& device : list_directory(root / "sys/bus/pci/devices")) {
    const std::string alias = read_file(device / "modalias", kMaxSettingsBytes).value_or("");
    if (alias.starts_with("pci:v00008086") && contains(alias, "bc0Csc05") && contains(aliases, " i2c_i801\n"))
      return !contains(aliases, alias.substr(0, kIdsLength));
  }
  return false;
}

}  // namespace

std::optional<std::string> feedable_watchdogs(const Path& root, const std::string& version,
                                              bool has_secure_boot) {
  const Path directory = root / "lib/modules" / version;
  const auto loadable = read_file(directory / "modules.dep", kMaxListBytes);
  if (!loadable) return std::nullopt;
  const std::string modules =
      *loadable + read_file(directory / "modules.builtin", kMaxListBytes).value_or("");
  const auto has_module = [&](std::string_view module) {
    return lists_module(modules, module) &&
           !(module == "i2c_i801" && lacks_smbus_controller(root, directory));
  };
  return feedable_watchdogs(has_module, has_secure_boot);
}

bool lists_module(std::string_view paths, std::string_view module) {
  const std::string file = format_text("/{}.ko", module);
  return contains(paths, file) || contains(paths, replace_all(file, '_', '-'));
}

std::string feedable_watchdogs(const std::function<bool(std::string_view)>& has_module,
                               bool has_secure_boot) {
  const auto has = [&](std::string_view module) { return module.empty() || has_module(module); };
  std::string names;
  for (const WatchdogDriver& driver : kWatchdogDrivers) {
    const bool is_fed_by_its_port =
        driver.module == "iTCO_wdt" && !has_secure_boot && std::string_view(TALLYBOOT_ARCHITECTURE) == "x64";
    if (is_fed_by_its_port || (has(driver.module) && has(driver.parent))) append_words(names, driver.name);
  }
  return names.empty() ? "none" : names;
}

}  // namespace tally
