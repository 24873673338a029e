// What every boot does, whether or not a transaction is open.
#pragma once

#include "userspace/update/device.hpp"

namespace tally::update {

// Early in a boot: starts each service in the version that belongs to the running kernel and root.
void start_services(Device& device);

// Where the machine does not run, or will not boot, what the journal says is installed.
Strings find_drift(Device& device, const Journal& journal);

}  // namespace tally::update
