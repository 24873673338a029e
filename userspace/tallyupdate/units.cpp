// The verbs that the systemd units run.
#include "userspace/health/trial.hpp"
#include "userspace/platform/journal.hpp"
#include "userspace/platform/lock.hpp"
#include "userspace/tallyupdate/this_device.hpp"
#include "userspace/tallyupdate/verbs.hpp"
#include "userspace/update/engine/every_boot.hpp"
#include "userspace/update/engine/resumption.hpp"

namespace tally::update {

void run_services_unit(const Options& options) {
  ThisDevice device(options);
  start_services(*device);
  device->mounter.unmount(device->system.path(kNextRoot));
}

Exit run_resume_unit(const Options& options) {
  ThisDevice device(options);
  const auto lock = [&] { return std::make_shared<Descriptor>(lock_state(device.directory_to_lock())); };
  const auto on_ended = [&](const ReleaseRecord& record) {
    device.schedule().poll_soon();
    log(record.is_success() ? Priority::Info : Priority::Error, describe(record));
  };
  const Resumption::Result result =
      resume_at_boot(*device, device.may_reboot(), {lock, notify_ready, on_ended});
  if (result == Resumption::Result::NoTransaction) {
    for (const std::string& drift : find_drift(*device, device.journal_file().read()))
      log(Priority::Warning, drift);
    if (const auto held =
            device->settings.keep_for ? try_lock_state(device.directory_to_lock()) : std::nullopt)
      make_engine(*device)->expire_releases();
  }
  return result == Resumption::Result::HeldBack ? Exit::Undecided : Exit::Success;
}

}  // namespace tally::update
