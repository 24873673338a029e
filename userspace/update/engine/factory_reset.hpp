#pragma once

#include "userspace/update/device/device.hpp"
#include "userspace/update/state/journal.hpp"

namespace tally::update {

// Has the next full boot empty the persistent data. The caller holds the lock on the update directory.
void request_factory_reset(Device& device, const Journal& journal);

}  // namespace tally::update
