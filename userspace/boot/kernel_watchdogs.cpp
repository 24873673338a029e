#include "userspace/boot/kernel_watchdogs.hpp"

#include "shared/watchdog/drivers.hpp"
#include "userspace/platform/files.hpp"

namespace tally {

std::optional<std::string> feedable_watchdogs(const Path& root, const std::string& version,
                                              bool has_secure_boot) {
  constexpr size_t kMaxListBytes = size_t{16} * 1024 * 1024;
  const Path directory = root / "lib/modules" / version;
  const auto loadable = read_file(directory / "modules.dep", kMaxListBytes);
  if (!loadable) return std::nullopt;
  const std::string modules =
      replace_all(*loadable + read_file(directory / "modules.builtin", kMaxListBytes).value_or(""), '-', '_');
  const auto has = [&](std::string_view module) {
    return module.empty() || contains(modules, format_text("/{}.ko", module));
  };
  std::string names;
  for (const WatchdogDriver& driver : kWatchdogDrivers) {
    const bool is_fed_by_its_port =
        driver.module == "iTCO_wdt" && !has_secure_boot && std::string_view(TALLYBOOT_ARCHITECTURE) == "x64";
    if (is_fed_by_its_port || (has(driver.module) && has(driver.parent))) append_words(names, driver.name);
  }
  return names.empty() ? "none" : names;
}

}  // namespace tally
