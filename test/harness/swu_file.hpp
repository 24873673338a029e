#pragma once

#include "test/harness/workspace.hpp"

namespace tally::test {

// A signed update for SWUpdate, which writes one image to `target`.
class SwuFile {
 public:
  SwuFile(const Path& image, const Path& target, bool is_zstd);

  // It is alone in its directory.
  Path file() const { return directory_ / "out/update.swu"; }
  // The command for Debian's swupdate, which trusts the key and touches no boot loader.
  Strings swupdate(const Strings& words) const;

 private:
  Workspace directory_;
};

}  // namespace tally::test
