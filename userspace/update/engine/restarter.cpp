#include "userspace/update/engine/restarter.hpp"

#include "userspace/esp/entries/forecast.hpp"
#include "userspace/trial/reboot.hpp"
#include "userspace/update/device/reboot_holds.hpp"
#include "userspace/update/engine/kept_sockets.hpp"

namespace tally::update {
namespace {

Error no_soft_reboot(const std::string& obstacle) {
  return {ErrorCode::NoSoftReboot, "a soft reboot will not do: " + obstacle};
}

}  // namespace

// The wait is bounded, since the lock is held meanwhile, which keeps 'tallyupdate revert' out.
Expected<> Restarter::await_inhibitors(const std::function<void()>& checkpoint) {
  std::string told;
  for (Duration end = device_.clock.now() + kLongestInhibition;;
       device_.clock.sleep(std::chrono::seconds(1))) {
    checkpoint();
    Strings holders = device_.systemd.shutdown_inhibitors();
    for (const RebootHolds::Hold& hold : RebootHolds(device_.system, device_.files, device_.clock).active()) {
      holders.push_back(format_text("the hold '{}'", hold.name));
      end = device_.clock.now() + kLongestInhibition;
    }
    if (holders.empty()) return Done{};
    const std::string waits = format_text("the reboot waits for {}", join(holders, ", "));
    if (device_.clock.now() >= end)
      return Error(ErrorCode::Postponed, waits + "; the next poll, or 'tallyupdate resume', goes on");
    if (std::exchange(told, waits) != waits) device_.progress.say(waits);
  }
}

void Restarter::require_soft_reboot(const Components& components) {
  if (const auto obstacle = find_soft_reboot_obstacle(components)) throw no_soft_reboot(*obstacle);
}

Expected<> Restarter::reboot_into_trial(Transaction& transaction, const Components& components,
                                        const std::function<void()>& save) {
  const bool may_be_soft = transaction.reboot != RebootMode::Full;
  auto obstacle = may_be_soft ? find_soft_reboot_obstacle(components) : std::nullopt;
  count_reboot(transaction);
  if (may_be_soft && !obstacle) {
    transaction.was_soft_rebooted = true;
    save();
    obstacle = soft_reboot_into_trial();
    if (!obstacle) return Done{};
  }
  transaction.was_soft_rebooted = false;
  save();
  if (obstacle && transaction.reboot == RebootMode::Soft) return no_soft_reboot(*obstacle);
  if (obstacle) device_.progress.say("a full reboot is needed: " + *obstacle);
  return full_reboot();
}

Expected<> Restarter::reboot_into_final(Transaction& transaction, const Components& components,
                                        const std::function<void()>& save) {
  // The way back is soft only once, and only if the failed root never had a kernel of its own to set up.
  const bool was_soft_rebooted = std::exchange(transaction.was_soft_rebooted, false);
  count_reboot(transaction);
  try {
    save();
    const Layers old = was_soft_rebooted ? roots_.read().current : Layers();
    if (!old.empty() && !find_soft_reboot_obstacle(components) && !soft_reboot(old, RootUse::Proven))
      return Done{};
  } catch (const std::exception& error) {
    device_.progress.warn(error.what());
  }
  return full_reboot();
}

std::optional<std::string> Restarter::find_soft_reboot_obstacle(const Components& components) {
  for (const auto& component : components) {
    if (reboot_need_of(*component) != RebootNeed::Full) continue;
    return format_text("'{}' {}", component->spec().name,
                       component->kind().stage == Stage::Boot
                           ? "changes the kernel, its initrd or its options"
                           : "asks for a reboot");
  }
  try {
    if (device_.systemd.unit("soft-reboot.target").state != UnitState::Inactive)
      return "this systemd has no soft reboot";
    if (device_.systemd.system_state() != SystemState::Up) return "the system is in emergency or rescue mode";
  } catch (const Error& error) {
    return error.what();
  }
  if (!device_.files.exists(device_.system.path(kAgentMark))) return "this boot's initramfs has no tallyroot";
  return find_pending_kernel();
}

std::optional<std::string> Restarter::find_pending_kernel() {
  const Expected<BootArea> area = device_.open_boot();
  if (!area) return std::nullopt;
  const Catalog catalog = read_catalog(area->volumes, device_.variables);
  const Entry* next =
      first_to_boot(catalog, area->volumes, read_boot_preferences(catalog.config, device_.variables));
  if (next == nullptr) return std::nullopt;
  if (!device_.system.identity().matches(next->id)) return "the next boot starts another entry, " + next->id;
  if (next->state() != EntryState::Good) return next->id + " is still on trial";
  return std::nullopt;
}

// The next root is always mounted afresh, and is never left behind if logind refuses.
std::optional<std::string> Restarter::soft_reboot(const Layers& layers, RootUse use) {
  const Path next_root = device_.system.path(kNextRoot);
  try {
    device_.mounter.mount(layers, data_partition(device_.files, device_.system.root()), next_root, use);
  } catch (const Error& error) {
    if (error.code() == ErrorCode::NoSoftReboot) return error.what();
    throw;
  }
  device_.progress.say("rebooting softly");
  try {
    with_connections_queued(device_.files, device_.systemd, device_.system.path("/run/systemd/system"),
                            [&] { device_.systemd.soft_reboot(); });
    return std::nullopt;
  } catch (const Error& error) {
    device_.mounter.unmount(next_root);
    return error.what();
  }
}

std::optional<std::string> Restarter::soft_reboot_into_trial() {
  const Path mark = device_.system.path(kTrialMark);
  // The attempt counts from here, so a hang or a power cut ends on the old root.
  roots_.set(Action::Updated, "");
  device_.files.replace(mark, "");
  auto refusal = soft_reboot(roots_.read().next.value().layers, RootUse::SoftTrial);
  if (refusal) {
    device_.files.remove(mark);
    roots_.clear(Action::Updated);
  }
  return refusal;
}

Expected<> Restarter::full_reboot() {
  device_.progress.say("rebooting");
  try {
    device_.systemd.reboot();
    return Done{};
  } catch (const Error& error) {
    return Error(ErrorCode::RebootRefused, format_text("{}; reboot the machine to go on", error.what()));
  }
}

// Asking twice in one boot is still one reboot.
void Restarter::count_reboot(Transaction& transaction) const {
  const std::string boot_id = device_.system.boot_id();
  if (std::exchange(transaction.boot_id_at_reboot, boot_id) != boot_id) ++transaction.reboots;
}

}  // namespace tally::update
