#pragma once

#include "test/harness/workspace.hpp"

namespace tally::test {

// Covers a directory with an empty file system that can really fill up. Only this process and its children
// see it.
class SmallDisk {
 public:
  SmallDisk(Path directory, unsigned mebibytes);
  SmallDisk(const SmallDisk&) = delete;
  SmallDisk& operator=(const SmallDisk&) = delete;
  ~SmallDisk();

 private:
  Path directory_;
};

}  // namespace tally::test
