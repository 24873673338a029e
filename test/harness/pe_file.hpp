#pragma once

#include <string>
#include <utility>
#include <vector>

namespace tally::test {

using Sections = std::vector<std::pair<std::string, std::string>>;

// The EFI program with these sections added, in this order. Unlike objcopy, it allows a name to repeat.
std::string with_sections(const std::string& program, const Sections& sections);

// Headers alone: enough to be read, and not to be started.
std::string empty_program();

}  // namespace tally::test
