#pragma once

#include <functional>
#include <optional>
#include <string>

#include "userspace/base/error.hpp"

namespace tally {

// Returns the names of the watchdog drivers whose devices that kernel can feed, or "none". It returns nothing
// if the system under `root` does not list the kernel's modules. With Secure Boot, the kernel closes all I/O
// ports.
std::optional<std::string> feedable_watchdogs(const Path& root, const std::string& version,
                                              bool has_secure_boot);
// Does the same for a kernel that has the modules for which `has_module` returns true.
std::string feedable_watchdogs(const std::function<bool(std::string_view)>& has_module, bool has_secure_boot);
// Returns whether a list of the paths of modules, such as modules.dep, names that one.
bool lists_module(std::string_view paths, std::string_view module);

}  // namespace tally
