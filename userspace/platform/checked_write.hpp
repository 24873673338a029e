#pragma once

#include "userspace/platform/file_system.hpp"
#include "userspace/platform/files.hpp"

namespace tally {

// Writes the stream at `offset`, and reads each piece back from the disk and not from the page cache. Making,
// writing and checking the data run side by side, in 8 MiB of buffers.
void write_and_read_back(const Descriptor& file, const Path& path, uint64_t offset, const Stream& stream,
                         const Sink& read_back);

}  // namespace tally
