// What every verb that changes files on the boot partitions starts from.
#pragma once

#include <functional>

#include "userspace/programs/cli/options.hpp"
#include "userspace/setup/write_context.hpp"

namespace tally {

// Runs the action under the partitions' lock, `afterwards` without it, and then prints what they have
// changed.
void change_files(const Options& options, const std::function<void(WriteContext&)>& action,
                  const std::function<void(Changes&)>& afterwards = nullptr);

}  // namespace tally
