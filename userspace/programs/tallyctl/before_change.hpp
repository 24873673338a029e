// What the running system notes before a trial: what works now, and which watchdog the loader may arm.
#pragma once

#include "userspace/programs/tallyctl/write_context.hpp"

namespace tally {

// These do nothing for an image, a chroot or a dry run, and their failures are only warnings.
void prepare_watchdog(const Options& options, WriteContext& context);

}  // namespace tally
