#pragma once

#include "userspace/update/engine/engine.hpp"
#include "userspace/update/fleet/schedule.hpp"

namespace tally::update {

// Asks the configured server for the desired state, installs that, and tells `report_url`. Any failure is
// recorded and returned. The caller holds the lock.
RunResult poll_server(Device& device, Engine& engine, Schedule& schedule, RebootMode reboot);

}  // namespace tally::update
