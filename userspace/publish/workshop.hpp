#pragma once

#include <functional>

#include "userspace/base/error.hpp"

namespace tally::update {

// Does the work of making `output` in a child process, with a TMPDIR of its own, and returns there. This
// process removes the scratch files however the child ends, and then ends in the same way.
void in_workshop(const Path& output, const std::function<void()>& work);

}  // namespace tally::update
