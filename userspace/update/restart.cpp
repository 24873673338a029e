#include "userspace/update/restart.hpp"

#include "userspace/boot/outlook.hpp"

namespace tally::update {
namespace {

std::optional<std::string> pending_kernel(Device& device) {
  try {
    const BootArea area = device.open_boot();
    const Catalog catalog = read_catalog(area.volumes, device.variables);
    const Entry* next = first_to_boot(catalog, area.volumes, read_wishes(catalog.config, device.variables));
    if (next == nullptr || (device.identity().matches(next->id) && next->state() == EntryState::Good))
      return std::nullopt;
    return device.identity().matches(next->id) ? next->id + " is still on trial"
                                               : "the next boot starts another entry, " + next->id;
  } catch (const NoEsp&) {
    return std::nullopt;
  }
}

void reboot_fully(Device& device) {
  device.progress.say("rebooting");
  try {
    device.systemd.reboot();
  } catch (const Error& error) {
    throw RebootRefused(concat({error.what(), "; reboot the machine to go on"}));
  }
}

// The cause, if logind refuses. The next root is always built afresh, and never left behind.
std::optional<std::string> reboot_softly(Device& device, const Layers& layers, RootUse use) {
  const Path next_root = device.in_system(kNextRoot);
  device.mounter.mount(layers, data_partition(device.files, device.system_root), next_root, use);
  device.progress.say("rebooting softly");
  try {
    device.systemd.soft_reboot();
    return std::nullopt;
  } catch (const Error& error) {
    device.mounter.unmount(next_root);
    return error.what();
  }
}

std::optional<std::string> try_root_softly(Device& device) {
  RootDirectory roots(device.files, device.settings.state_directory);
  const Path mark = device.in_system(kTrialMark);
  // The attempt counts from here, so a hang or a power cut ends on the old root.
  roots.set(Action::Updated, "");
  device.files.replace(mark, "");
  auto refusal = reboot_softly(device, roots.read().next.value().layers, RootUse::Trial);
  if (refusal) {
    device.files.remove(mark);
    roots.clear(Action::Updated);
  }
  return refusal;
}

// Asking twice in one boot is still one reboot.
void count_reboot(Device& device, Transaction& transaction) {
  const std::string boot = device.moment().boot_id;
  if (std::exchange(transaction.reboot_boot, boot) != boot) ++transaction.reboots;
}

std::optional<std::string> soft_reboot_obstacle(Device& device, const Components& components) {
  for (const auto& component : components) {
    if (component->reboot_need() != RebootNeed::Full) continue;
    return concat({"'", component->spec().name, "' ",
                   component->spec().kind == Kind::Module ? "asks for a reboot"
                                                          : "changes the kernel, its initrd or its options"});
  }
  try {
    if (device.systemd.unit("soft-reboot.target").state != UnitState::Inactive)
      return "this systemd has no soft reboot";
    if (device.systemd.system_state() != SystemState::Up) return "the system is in emergency or rescue mode";
  } catch (const Error& error) {
    return error.what();
  }
  if (!device.files.exists(device.in_system(kAgentMark))) return "this boot's initramfs has no tallyroot";
  return pending_kernel(device);
}

}  // namespace

void require_soft_reboot(Device& device, const Components& components) {
  if (const auto obstacle = soft_reboot_obstacle(device, components)) throw NoSoftReboot(*obstacle);
}

void restart_forward(Device& device, Transaction& transaction, const Components& components,
                     const std::function<void()>& save) {
  const bool may_be_soft = transaction.reboot != RebootMode::Full;
  auto obstacle = may_be_soft ? soft_reboot_obstacle(device, components) : std::nullopt;
  count_reboot(device, transaction);
  if (may_be_soft && !obstacle) {
    transaction.came_softly = true;
    save();
    obstacle = try_root_softly(device);
    if (!obstacle) return;
  }
  transaction.came_softly = false;
  save();
  if (obstacle && transaction.reboot == RebootMode::Soft) throw NoSoftReboot(*obstacle);
  if (obstacle) device.progress.say("a full reboot is needed: " + *obstacle);
  reboot_fully(device);
}

void restart_to_settle(Device& device, Transaction& transaction, const Components& components,
                       const std::function<void()>& save) {
  // Only once, and only if the failed root never had a kernel of its own to set up.
  const bool came_softly = std::exchange(transaction.came_softly, false);
  count_reboot(device, transaction);
  try {
    save();
    const Layers old =
        came_softly ? RootDirectory(device.files, device.settings.state_directory).read().current : Layers();
    if (!old.empty() && !soft_reboot_obstacle(device, components) &&
        !reboot_softly(device, old, RootUse::Proven))
      return;
  } catch (const std::exception& error) {
    device.progress.warn(error.what());
  }
  reboot_fully(device);
}

}  // namespace tally::update
