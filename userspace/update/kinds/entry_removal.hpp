#pragma once

#include "userspace/update/kinds/kind.hpp"

namespace tally::update {

// Makes the component that goes back to the entry which the machine booted before any release had a kernel.
std::unique_ptr<Component> make_entry_removal(ComponentContext context);

}  // namespace tally::update
