#pragma once

#include "shared/report.hpp"
#include "userspace/platform/service_manager.hpp"

namespace tally {

// Feeds the watchdog that the loader armed, for as long as PID 1 answers, until SIGTERM.
void feed_watchdog(const ArmedWatchdog& watchdog, ServiceManager& systemd);
// Before the machine sleeps, with the feeder stopped: gives a timer that cannot be stopped its longest
// timeout.
void extend_watchdog_timeout(const ArmedWatchdog& watchdog);

}  // namespace tally
