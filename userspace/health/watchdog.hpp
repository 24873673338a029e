#pragma once

#include "shared/report.hpp"
#include "userspace/platform/service_manager.hpp"

namespace tally {

// Takes over the watchdog that the loader armed. Returns once PID 1 or another program feeds it. Where none
// can, it feeds the device itself for as long as PID 1 answers, until SIGTERM.
void adopt_watchdog(const ArmedWatchdog& watchdog, ServiceManager& systemd);

}  // namespace tally
