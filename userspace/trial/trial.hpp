// What the units do: judge a trial and act on it, or only watch a boot that is no trial.
#pragma once

#include <functional>

#include "userspace/trial/host.hpp"
#include "userspace/trial/reboot.hpp"
#include "userspace/trial/settings.hpp"

namespace tally {

// The agent for root images makes this file if a reboot leads towards an earlier root.
constexpr const char* kRootFallbackMark = "/run/tallyboot/root-fallback";

// Returns the deadline as a time on the monotonic clock. Without systemd, it counts from the kernel's start.
Duration deadline_of(const HealthSettings& settings, ServiceManager* systemd);

// Tells systemd that the calling unit no longer holds boot-complete.target back.
void notify_ready();

// Calls `on_healthy` once the checks hold, and then waits for the blessing. Returns whether the boot was
// good. After a failure it may ask for a reboot, which it forces if the shutdown hangs.
bool judge_trial(Host& host, const HealthSettings& settings, const std::function<void()>& on_healthy);

// Runs the same checks and records the result, but never reboots. Returns whether the system is healthy.
bool monitor_boot(Host& host, const HealthSettings& settings);

// Runs the checks each minute for as long as an innocent change waits for one of them, and then has the next
// boot try that change again.
void await_retrial(Host& host, const std::function<HealthSettings()>& read_settings);

}  // namespace tally
