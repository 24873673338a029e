#include "userspace/update/engine/restarter.hpp"

#include <fmt/ranges.h>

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

Restarter::Restarter(const Path& state_directory, const RunningSystem& system, FileSystem& files,
                     Variables& variables, ServiceManager& systemd, RootMounter& mounter,
                     OpenBootArea open_boot, Clock& clock, Progress& progress)
    : roots_(files, state_directory),
      system_(system),
      files_(files),
      variables_(variables),
      systemd_(systemd),
      mounter_(mounter),
      open_boot_(std::move(open_boot)),
      clock_(clock),
      progress_(progress) {}

// The wait is bounded, since the lock is held meanwhile, which keeps 'tallyupdate revert' out.
Expected<> Restarter::await_inhibitors(const std::function<void()>& checkpoint) {
  std::string told;
  for (Duration end = clock_.now() + kLongestInhibition;; clock_.sleep(std::chrono::seconds(1))) {
    checkpoint();
    Strings holders = systemd_.shutdown_inhibitors();
    for (const RebootHolds::Hold& hold : RebootHolds(system_, files_, clock_).active()) {
      holders.push_back(format_text("the hold '{}'", hold.name));
      end = clock_.now() + kLongestInhibition;
    }
    if (holders.empty()) return Done{};
    const std::string waits = format_text("the reboot waits for {}", fmt::join(holders, ", "));
    if (clock_.now() >= end)
      return Error(ErrorCode::Postponed, waits + "; the next poll, or 'tallyupdate resume', goes on");
    if (std::exchange(told, waits) != waits) progress_.say(waits);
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
  if (obstacle) progress_.say("a full reboot is needed: " + *obstacle);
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
    progress_.warn(error.what());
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
    if (systemd_.unit("soft-reboot.target").state != UnitState::Inactive)
      return "this systemd has no soft reboot";
    if (systemd_.system_state() != SystemState::Up) return "the system is in emergency or rescue mode";
  } catch (const Error& error) {
    return error.what();
  }
  if (!files_.exists(system_.path(kAgentMark))) return "this boot's initramfs has no tallyroot";
  return find_pending_kernel();
}

std::optional<std::string> Restarter::find_pending_kernel() {
  const Expected<BootArea> area = open_boot_();
  if (!area) return std::nullopt;
  const Catalog catalog = read_catalog(area->volumes, variables_);
  const Entry* next =
      first_to_boot(catalog, area->volumes, read_boot_preferences(catalog.config, variables_));
  if (next == nullptr) return std::nullopt;
  if (!system_.identity().matches(next->id)) return "the next boot starts another entry, " + next->id;
  if (next->state() != EntryState::Good) return next->id + " is still on trial";
  return std::nullopt;
}

// The next root is always mounted afresh, and is never left behind if logind refuses.
std::optional<std::string> Restarter::soft_reboot(const Layers& layers, RootUse use) {
  const Path next_root = system_.path(kNextRoot);
  try {
    mounter_.mount(layers, data_partition(files_, system_.root()), next_root, use);
  } catch (const Error& error) {
    if (error.code() == ErrorCode::NoSoftReboot) return error.what();
    throw;
  }
  progress_.say("rebooting softly");
  try {
    with_connections_queued(files_, systemd_, system_.path("/run/systemd/system"),
                            [&] { systemd_.soft_reboot(); });
    return std::nullopt;
  } catch (const Error& error) {
    mounter_.unmount(next_root);
    return error.what();
  }
}

std::optional<std::string> Restarter::soft_reboot_into_trial() {
  const Path mark = system_.path(kTrialMark);
  // The attempt counts from here, so a hang or a power cut ends on the old root.
  roots_.set(Action::Updated, "");
  files_.replace(mark, "");
  auto refusal = soft_reboot(roots_.read().next.value().layers, RootUse::SoftTrial);
  if (refusal) {
    files_.remove(mark);
    roots_.clear(Action::Updated);
  }
  return refusal;
}

Expected<> Restarter::full_reboot() {
  progress_.say("rebooting");
  try {
    systemd_.reboot();
    return Done{};
  } catch (const Error& error) {
    return Error(ErrorCode::RebootRefused, format_text("{}; reboot the machine to go on", error.what()));
  }
}

// Asking twice in one boot is still one reboot.
void Restarter::count_reboot(Transaction& transaction) const {
  const std::string boot_id = system_.boot_id();
  if (std::exchange(transaction.boot_id_at_reboot, boot_id) != boot_id) ++transaction.reboots;
}

}  // namespace tally::update
