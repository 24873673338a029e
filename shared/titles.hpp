#pragma once

#include <span>
#include <string>
#include <vector>

#include "shared/entry.hpp"

namespace tally {

// One for each entry. Titles that collide gain the version, then the machine, then the id.
std::vector<std::string> shown_titles(std::span<const Entry> entries);

}  // namespace tally
