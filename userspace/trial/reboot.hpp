// The reboot that ends a failed trial.
#pragma once

#include "userspace/trial/expectations/survey.hpp"

namespace tally {

constexpr Duration kLongestInhibition = std::chrono::minutes(15);

// Waits up to `max_pause` while a package manager is at work, and then up to kLongestInhibition for the
// programs that block a shutdown. It returns at once when someone else shuts the machine down.
void await_safe_moment(const Machinery& machine, Duration max_pause);
// Waits for a reboot that has been asked for, and forces it if the shutdown hangs.
void await_reboot(ServiceManager& systemd, Clock& clock);

}  // namespace tally
