#pragma once

#include "userspace/base/descriptor.hpp"
#include "userspace/files/file_system.hpp"

namespace tally {

// Writes the stream at the placement's offset, and reads each piece back from the disk and not from the page
// cache. On a device, it leaves out the blocks that are there already. Making, comparing, writing and
// checking the data run side by side, in 9 MiB of buffers.
void write_and_read_back(const Descriptor& file, const Path& path, const Placement& placement,
                         const Stream& stream, const Sink& read_back);

}  // namespace tally
