#pragma once

#include <unistd.h>

#include "userspace/base/error.hpp"

namespace tally {

// A private directory in TMPDIR, which goes with this object.
class Scratch {
 public:
  Scratch() {
    std::string pattern =
        std::filesystem::absolute(std::filesystem::temp_directory_path()) / "tallyboot-XXXXXX";
    checked_call(::mkdtemp(pattern.data()) != nullptr ? 0 : -1, "cannot create", pattern);
    path_ = pattern;
  }
  Scratch(const Scratch&) = delete;
  ~Scratch() {
    std::error_code ignored;
    std::filesystem::remove_all(path_, ignored);
  }

  Path operator/(const Path& name) const { return path_ / name; }

 private:
  Path path_;
};

}  // namespace tally
