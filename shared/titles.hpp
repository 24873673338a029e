#pragma once

#include <span>
#include <string>
#include <vector>

#include "shared/entry.hpp"

namespace tally {

// Returns a title for each entry. Titles that collide gain the version, then the machine id, then the entry's
// id.
std::vector<std::string> shown_titles(std::span<const Entry> entries);

}  // namespace tally
