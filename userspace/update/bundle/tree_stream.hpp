// A service's files as one stream: directories, files and links, with their permissions. It is no tar, since
// devices have stored this format and know a service's version by its digest, and libarchive would write past
// the crash tests' seam.
#pragma once

#include "userspace/files/file_system.hpp"

namespace tally::update {

// Sends the tree below `top` to `sink`. Equal trees give equal streams.
void write_tree(FileSystem& files, const Path& top, const Sink& sink);

// Extracts the stream in `file` into the new directory `top`, which nothing in the stream can leave. The tree
// is durable when this returns.
void extract_tree(FileSystem& files, const Path& file, const Path& top);

}  // namespace tally::update
