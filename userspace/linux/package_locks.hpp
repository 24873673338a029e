// The locks that package managers hold while they work.
#pragma once

#include <optional>

#include "userspace/base/descriptor.hpp"

namespace tally {

// Returns the process that holds one: a front end such as apt, or else dpkg or rpm itself. Its number is not
// positive if the kernel cannot tell it.
std::optional<pid_t> find_package_manager(const Path& root);

// Keeps apt and dpkg out for as long as the result lives. Returns nothing while one of them is at work.
std::optional<Descriptor> try_lock_dpkg(const Path& root);

}  // namespace tally
