#pragma once

#include "userspace/update/kinds/kind.hpp"

namespace tally::update {

// Returns the component that installs a root image.
std::unique_ptr<Component> make_rootfs(ComponentContext context);

}  // namespace tally::update
