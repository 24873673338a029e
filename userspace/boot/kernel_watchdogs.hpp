#pragma once

#include <optional>
#include <string>

#include "userspace/platform/error.hpp"

namespace tally {

// Returns the names of the watchdog drivers whose devices that kernel can feed, or "none". It returns nothing
// if the system under `root` does not list the kernel's modules. With Secure Boot, the kernel closes all I/O
// ports.
std::optional<std::string> feedable_watchdogs(const Path& root, const std::string& version,
                                              bool has_secure_boot);

}  // namespace tally
