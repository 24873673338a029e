#pragma once

#include "userspace/programs/tallyctl/write_context.hpp"

namespace tally {

// Runs an action that changes the ESP, and brings the mirrors in step. A mirror's failure is only a warning.
void with_mirrors(const Options& options, WriteContext& context, const std::function<void()>& action);

}  // namespace tally
