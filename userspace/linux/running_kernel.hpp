// What the running kernel was started with. /proc and /sys are looked for below `root`.
#pragma once

#include "userspace/base/error.hpp"

namespace tally {

// Returns the running kernel's command line, without the line end.
std::string kernel_command_line();
// Returns the devicetree that the kernel was handed, or no bytes. On AArch64 there is one even with ACPI.
std::string boot_devicetree(const Path& root = "/");
// Returns whether kexec started this kernel. The loader's variables then describe the kernel that ran before.
bool was_started_by_kexec(const Path& root = "/");

}  // namespace tally
