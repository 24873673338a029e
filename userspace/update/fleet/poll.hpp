// Asks the configured server for the desired state, and installs that.
#pragma once

#include "userspace/update/engine/engine.hpp"
#include "userspace/update/fleet/schedule.hpp"

namespace tally::update {

// After a download, which may have taken long, the server is asked again before anything starts. So a poll
// goes round, but not for ever.
constexpr int kMaxPollRounds = 6;

RunResult poll_web(Device& device, Engine& engine, Schedule& schedule, RebootMode reboot);
RunResult poll_hawkbit(Device& device, Engine& engine, Schedule& schedule, RebootMode reboot);

}  // namespace tally::update
