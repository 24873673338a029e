#pragma once

#include "userspace/base/words.hpp"

namespace tally::update {

// Returns the initramfs that a kernel finds in these files.
std::string join_initrds(const std::vector<Path>& files);
// Returns the watchdog modules that a kernel has, from its initramfs. tallyboot's hook puts each of them
// there, so this returns nothing for an initramfs without that.
std::optional<Strings> watchdog_modules_in(const std::string& initramfs);
// Returns the watchdogs that a kernel with these modules can feed.
std::string watchdogs_for(const Strings& modules, bool has_secure_boot);

}  // namespace tally::update
