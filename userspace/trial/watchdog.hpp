#pragma once

#include <functional>

#include "shared/report.hpp"
#include "userspace/linux/service_manager.hpp"

namespace tally {

// This file shows that a watchdog which was only for the trial has been stopped.
constexpr const char* kWatchdogReleasedMark = "/run/tallyboot-watchdog-released";

enum class FeedingEnd { Signal, TrialIsOver };

// Feeds the watchdog that the loader armed, for as long as PID 1 answers, until SIGTERM. One that is only for
// the trial is also stopped once `is_trial_over` returns true, unless this kernel cannot stop it.
FeedingEnd feed_watchdog(const ArmedWatchdog& watchdog, ServiceManager& systemd,
                         const std::function<bool()>& is_trial_over);
// Before the machine sleeps, with the feeder stopped: gives a timer that cannot be stopped its longest
// timeout.
void extend_watchdog_timeout(const ArmedWatchdog& watchdog);

}  // namespace tally
