// What apt, or dpkg alone, runs before and after it changes packages.
#pragma once

#include "userspace/host/target.hpp"

namespace tally::snapshot {

// Only the first can fail, which stops apt. A dpkg with no front end gives its process, and is never stopped.
void run_before_dpkg(const Target& target, std::optional<pid_t> lone_dpkg);
void run_after_dpkg(const Target& target, std::optional<pid_t> lone_dpkg);

}  // namespace tally::snapshot
