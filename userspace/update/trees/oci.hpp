#pragma once

#include "userspace/update/trees/items.hpp"

namespace tally::update {

bool is_oci_layout(const Items& items);
// Returns the layers of the layout's image, lowest first, with their digests checked. Of several images, it
// takes the one for this processor.
std::vector<Contents> find_oci_layers(const Items& layout);

}  // namespace tally::update
