// What systemd's units say about the machine.
#pragma once

#include "userspace/linux/service_manager.hpp"
#include "userspace/trial/history/finding.hpp"

namespace tally {

// Checks whether start-up is over. A unit that is ordered after the verdict keeps the default target from
// being reached, so start-up is also over when every job that remains waits for another.
Finding check_startup(ServiceManager& systemd);

// Returns whether a job is waiting for a passphrase, or checking a file system.
bool is_startup_paused(ServiceManager& systemd);

// Returns whether the system is shutting down, and false if systemd does not answer.
bool is_shutting_down(ServiceManager& systemd);

// Checks that the unit, which has that status, is active.
Finding check_unit(ServiceManager& systemd, const std::string& name, const UnitStatus& status);

// Returns a text such as "app.service failed: it exited with 3". `last_failure` may be empty.
std::string describe_unit_fault(const std::string& unit, std::string_view fault,
                                const std::string& last_failure);

// Returns the failed units without tallyboot's own, which only repeat a verdict.
std::vector<std::string> foreign_failed_units(ServiceManager& systemd);

}  // namespace tally
