#include "userspace/programs/tallyctl/before_change.hpp"

#include "userspace/esp/partition/loader_files.hpp"
#include "userspace/host/this_host.hpp"
#include "userspace/linux/sysfs_inventory.hpp"
#include "userspace/trial/default_watchdog.hpp"

namespace tally {

void prepare_watchdog(const Options& options, WriteContext& context) try {
  if (options.dry_run || !is_running_system(options) || !is_installed(context.partitions)) return;
  SysfsInventory inventory("/sys");
  SystemdBus systemd;
  update_watchdog_defaults(context.partitions, context.variables, {inventory, systemd, "/"}, context.changes);
} catch (const Error& error) {
  context.changes.warnings.push_back(format_text("cannot choose a watchdog: {}", error.what()));
}

}  // namespace tally
