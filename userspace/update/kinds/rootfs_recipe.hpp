#pragma once

#include "userspace/update/kinds/recipe.hpp"

namespace tally::update {

// Makes the images of a `rootfs` component, on the machine that builds releases.
ComponentSpec bundle_rootfs(Recipe& recipe);

}  // namespace tally::update
