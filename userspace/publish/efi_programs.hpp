// Makes and signs EFI programs. The same inputs give the same bytes. Debian 12 has no ukify, and its objcopy
// takes only programs for the build machine's own processor.
#pragma once

#include "userspace/publish/image_recipe.hpp"

namespace tally::update {

using ProgramSections = std::vector<std::pair<std::string, std::string>>;

// Returns the program with these sections added, in this order, and without any signature.
std::string with_sections_added(std::string program, const ProgramSections& sections);
// The signature bears that time.
std::string sign_program(std::string_view program, const SecureBootKey& key, int64_t time);

}  // namespace tally::update
