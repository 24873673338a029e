// What the units do: judge a trial and act on it, or only watch a boot that is no trial.
#pragma once

#include <functional>

#include "userspace/health/host.hpp"
#include "userspace/health/settings.hpp"

namespace tally {

// On the clock. Without systemd, the kernel's start stands in for that of userspace.
Duration deadline_of(const HealthSettings& settings, ServiceManager* systemd);

// Tells systemd that the calling unit no longer holds boot-complete.target back.
void open_gate();
// After a reboot was asked for: waits, and forces it if the shutdown hangs.
void see_reboot_through(ServiceManager& systemd, Clock& clock);

// Calls `on_healthy` once the checks hold, and then sees the boot through to its blessing. Says if it got
// there. After asking for a reboot it waits, and forces one if the shutdown hangs.
bool judge_trial(Host& host, const HealthSettings& settings, const std::function<void()>& on_healthy);

// Runs the same checks, records the result, and never reboots. Says if the system is healthy.
bool watch_boot(Host& host, const HealthSettings& settings);

}  // namespace tally
