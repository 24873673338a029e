// What the agent needs to find in its initramfs.
#pragma once

#include "userspace/update/bundle/trust.hpp"
#include "userspace/update/model/settings.hpp"

namespace tally::update {

// Returns the files' contents, by their absolute paths.
std::map<Path, std::string> agent_files(const Settings& settings, const Trust& trust);
// Returns the initramfs with one more archive, whose files take the place of any earlier ones.
std::string with_files_added(std::string initramfs, const std::map<Path, std::string>& files);

}  // namespace tally::update
