// The verbs that the systemd units run.
#include <systemd/sd-daemon.h>

#include "userspace/files/lock.hpp"
#include "userspace/linux/journal.hpp"
#include "userspace/linux/partition_table.hpp"
#include "userspace/programs/tallyupdate/this_device.hpp"
#include "userspace/programs/tallyupdate/verbs.hpp"
#include "userspace/trial/trial.hpp"
#include "userspace/update/engine/every_boot.hpp"
#include "userspace/update/engine/resumption.hpp"

namespace tally::update {

namespace {

// Growing a file system, or copying data, takes as long as the disk is large.
void ask_for_time(std::chrono::microseconds time) {
  sd_notify(0, format_text("EXTEND_TIMEOUT_USEC={}", time.count()).c_str());
}

void grow_once(ThisDevice& device) {
  RootDirectory roots(device->files, device->settings.state_directory);
  if (!device.may_reboot() || !roots.has(Flag::Grow)) return;
  try {
    grow_to_fill_disk(data_partition(device->files, "/"));
    roots.clear(Flag::Grow);
  } catch (const std::exception& error) {
    log(Priority::Warning, format_text("the data partition keeps its size: {}", error.what()));
  }
}

}  // namespace

void run_services_unit(const Options& options) {
  ThisDevice device(options);
  ask_for_time(std::chrono::hours(1));
  grow_once(device);
  const auto lock = [&] { return std::make_shared<Descriptor>(lock_state(device.directory_to_lock())); };
  if (match_data(*device, device.may_reboot(), lock) == DataVerdict::Rebooting)
    return await_reboot(device->systemd, device->clock);
  ask_for_time(std::chrono::seconds(90));
  start_services(*device);
  device->mounter.unmount(device->system.path(kNextRoot));
}

void stop_services_unit(const Options& options) {
  LinuxRootMounter(options.state_directory()).leave_running_root();
}

Exit run_resume_unit(const Options& options) {
  ThisDevice device(options);
  const auto lock = [&] { return std::make_shared<Descriptor>(lock_state(device.directory_to_lock())); };
  const auto on_ended = [&](const ReleaseRecord& record) {
    device.schedule().poll_soon();
    log(record.is_success() ? Priority::Info : Priority::Error, describe(record));
  };
  const Resumption::Result result =
      Resumption(*device, device.may_reboot(), {lock, notify_ready, on_ended}).run();
  if (result == Resumption::Result::NoTransaction) {
    for (const std::string& drift : find_drift(*device, device.journal_file().read()))
      log(Priority::Warning, drift);
    if (const auto held =
            device->settings.keep_for ? try_lock_state(device.directory_to_lock()) : std::nullopt)
      Engine(*device).expire_releases();
  }
  return result == Resumption::Result::HeldBack ? Exit::Undecided : Exit::Success;
}

}  // namespace tally::update
