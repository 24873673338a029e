// Whether this process sees the machine itself. Both take the root as an argument for the tests' sake.
#pragma once

#include "userspace/base/error.hpp"

namespace tally {

// Returns false in a chroot or a container, where the kernel and the firmware belong to another system.
// Only the kernel is asked. systemd takes a machine for a container if its root holds /.dockerenv.
bool is_real_root(const Path& root = "/");
// Returns true only on the real root, with systemd as PID 1.
bool is_booted_machine(const Path& root = "/");

}  // namespace tally
