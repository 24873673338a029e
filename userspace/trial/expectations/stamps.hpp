// Tells which files in /etc have changed between two moments, and so what the administrator has meant.
#pragma once

#include <set>

#include "userspace/base/words.hpp"

namespace tally {

// Returns a line for each setting in the root's /etc, with its path there and a digest. Below the second
// level, a directory counts as one setting, unless it is systemd's. A file that not everyone may read counts
// only by its size and time.
std::string stamp_settings(const Path& root);
// Returns the paths of the settings that were changed, added or removed.
Strings changed_settings(std::string_view earlier, std::string_view later);
// Returns `stamps` with those of `newer` for these settings.
std::string with_stamps_of(const std::set<std::string>& settings, std::string_view newer,
                           std::string_view stamps);

// Returns whether the setting enables, masks, replaces or extends the unit.
bool setting_names_unit(std::string_view path, std::string_view unit);
// Returns whether the setting's name suggests that the unit's program reads it, as "ssh/sshd_config" does for
// ssh.service.
bool setting_configures_unit(std::string_view path, std::string_view unit);

}  // namespace tally
