#pragma once

#include "userspace/update/device/device.hpp"
#include "userspace/update/kinds/kinds.hpp"

namespace tally::update {

// Gets the machine into the other release: by a soft reboot where that is enough, and else through the
// firmware. `save` makes the transaction durable. A method returns once systemd has the request, or with the
// error `RebootRefused` if systemd does not take it.
class Restarter {
 public:
  explicit Restarter(Device& device) : device_(device) {}

  // Waits until every hold has ended, and no program blocks a shutdown. It returns `Postponed` if a program
  // does so for too long. `checkpoint` is called each second, and may throw.
  Expected<> await_inhibitors(const std::function<void()>& checkpoint);

  // Throws `NoSoftReboot` unless a soft reboot would bring these components live.
  void require_soft_reboot(const Components& components);
  // Reboots into the new release. It returns `NoSoftReboot` if only a soft reboot is allowed and will not do,
  // and throws if the new root does not mount.
  Expected<> reboot_into_trial(Transaction& transaction, const Components& components,
                               const std::function<void()>& save);
  // Reboots into the release that stays: after a revert, or after a commit whose release this boot does not
  // run.
  Expected<> reboot_into_final(Transaction& transaction, const Components& components,
                               const std::function<void()>& save);

 private:
  // These return what stands in the way, or nothing if they succeed.
  std::optional<std::string> find_soft_reboot_obstacle(const Components& components);
  std::optional<std::string> find_pending_kernel();
  std::optional<std::string> soft_reboot(const Layers& layers, RootUse use);
  std::optional<std::string> soft_reboot_into_trial();

  Expected<> full_reboot();
  void count_reboot(Transaction& transaction) const;

  Device& device_;
  RootDirectory roots_{device_.files, device_.settings.state_directory};
};

}  // namespace tally::update
