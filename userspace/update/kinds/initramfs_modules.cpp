#include "userspace/update/kinds/initramfs_modules.hpp"

#include <set>

#include "shared/watchdog/drivers.hpp"
#include "userspace/esp/entries/kernel_watchdogs.hpp"
#include "userspace/esp/partition/loader_files.hpp"
#include "userspace/update/trees/archive.hpp"

namespace tally::update {

std::string join_initrds(const std::vector<Path>& files) {
  std::string bytes;
  for (const Path& file : files) {
    // The kernel looks for an archive only at a multiple of four bytes.
    bytes.resize((bytes.size() + 3) / 4 * 4);
    bytes += read_program(file).value();
  }
  return bytes;
}

std::optional<Strings> watchdog_modules_in(const std::string& initramfs) {
  Spool spool;
  Items items;
  try {
    items = read_initramfs(spool.add(stream_of(initramfs)).contents, spool);
  } catch (const Error&) {
    // A kernel may unpack what we cannot.
    return std::nullopt;
  }
  if (!items.contains("etc/tallyboot-watchdogs")) return std::nullopt;
  std::string paths;
  for (const auto& [name, item] : items)
    paths += name.ends_with("/modules.builtin") ? item->contents.text() : name + "\n";
  std::set<std::string> modules;
  for (const WatchdogDriver& driver : kWatchdogDrivers) {
    for (const std::string_view module : {driver.module, driver.parent}) {
      if (lists_module(paths, module)) modules.emplace(module);
    }
  }
  return Strings(modules.begin(), modules.end());
}

std::string watchdogs_for(const Strings& modules, bool has_secure_boot) {
  const auto has_module = [&](std::string_view module) { return std::ranges::count(modules, module) > 0; };
  return feedable_watchdogs(has_module, has_secure_boot);
}

}  // namespace tally::update
