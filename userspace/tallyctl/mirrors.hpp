#pragma once

#include "userspace/health/doctor.hpp"
#include "userspace/tallyctl/write_context.hpp"

namespace tally {

// Runs an action that changes the ESP, and brings the mirrors in step. A mirror's failure is only a warning.
void with_mirrors(const Options& options, WriteContext& context, const std::function<void()>& action);

std::vector<Diagnosis> diagnose_mirrors(const Options& options);

}  // namespace tally
