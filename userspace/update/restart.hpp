// Getting the machine into the other release: softly where that is enough, and else through the firmware.
#pragma once

#include "userspace/update/components/component.hpp"

namespace tally::update {

// Only a soft one was allowed. It is no fault of the release.
class NoSoftReboot : public Error {
 public:
  explicit NoSoftReboot(const std::string& obstacle) : Error("a soft reboot will not do: " + obstacle) {}
};

class RebootRefused : public Postponed {
 public:
  using Postponed::Postponed;
};

// Throws NoSoftReboot, unless one would do.
void require_soft_reboot(Device& device, const Components& components);

// These return once systemd has the request, and throw RebootRefused if it takes none.
// Into the trial. Throws Error if the new root does not mount.
void restart_forward(Device& device, Transaction& transaction, const Components& components,
                     const std::function<void()>& save);
// Into the release that stays, after a revert, or after a commit that the machine booted past.
void restart_to_settle(Device& device, Transaction& transaction, const Components& components,
                       const std::function<void()>& save);

}  // namespace tally::update
