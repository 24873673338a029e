// What every boot does, whether or not a transaction is open.
#pragma once

#include "userspace/update/device/device.hpp"
#include "userspace/update/state/journal.hpp"

namespace tally::update {

enum class DataVerdict { GoOn, Rebooting };

// Gives the running release the data that belongs to it, before any writer starts. `lock_state` waits for the
// lock on the update directory.
DataVerdict match_data(Device& device, bool may_reboot,
                       const std::function<std::shared_ptr<void>()>& lock_state);

// Starts each service in the version that belongs to the running kernel and root. It runs early in the boot,
// tries all of them, and then throws if any could not be started.
void start_services(Device& device);

// Returns the newest kept release whose kernel and root are running. That is not the installed one after the
// loader or the initramfs has fallen back.
const Release& running_release(Device& device, const Journal& journal);

// Returns a warning for each way in which the machine does not run, or will not boot, the installed release.
Strings find_drift(Device& device, const Journal& journal);

}  // namespace tally::update
