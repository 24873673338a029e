// Asks the configured server for the desired state, and pursues it.
#pragma once

#include "userspace/update/engine.hpp"
#include "userspace/update/fleet/schedule.hpp"

namespace tally::update {

// After a download, which may have taken long, the server is asked again before anything starts. So a poll
// goes round, but not for ever.
constexpr int kMaxPollRounds = 6;

Outcome poll_web(Device& device, Engine& engine, Schedule& schedule, RebootMode reboot);
Outcome poll_hawkbit(Device& device, Engine& engine, Schedule& schedule, RebootMode reboot);

}  // namespace tally::update
