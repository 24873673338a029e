// A reset is a request on the data partition, which the agent carries out before it mounts anything. The
// request goes last, so a power cut only makes the next boot begin again.
#pragma once

#include "userspace/files/tree.hpp"
#include "userspace/update/root/root_directory.hpp"

namespace tally::update {

// The paths are absolute ones on the data partition.
struct ResetRequest {
  Paths emptied;
  Paths kept;

  static ResetRequest parse(std::string_view text);
  std::string serialize() const;
};

void request_reset(FileSystem& files, const RootDirectory& directory, const ResetRequest& request);
bool is_reset_requested(FileSystem& files, const RootDirectory& directory);
void cancel_reset(FileSystem& files, const RootDirectory& directory);

// Does nothing without a request. `data` is where the data partition is mounted.
void carry_out_reset(FileSystem& files, const RootDirectory& directory, const Path& data);
// If the directory has outlived a reset for the sake of a kept path, this gives it its defaults again.
void refill_after_reset(const Path& defaults, const Path& directory);

}  // namespace tally::update
