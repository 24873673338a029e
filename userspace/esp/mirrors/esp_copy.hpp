// Makes one ESP hold what another does.
#pragma once

#include <vector>

#include "userspace/base/error.hpp"

namespace tally {

// Each ESP has its own list of the mirrors that lack some of its changes.
constexpr std::string_view kMirrorsBehindPath = "/loader/mirrors-behind";

class EspCopy {
 public:
  // Compares the two, and changes nothing.
  EspCopy(Path from, Path to);

  bool is_needed() const { return !differing_.empty() || !surplus_.empty(); }
  // Returns the files that only the target has, relative to its root.
  const std::vector<Path>& surplus() const { return surplus_; }
  // Wherever it is cut short, each of the target's entries has its files.
  void carry_out() const;

 private:
  void remove_surplus() const;

  Path from_;
  Path to_;
  std::vector<Path> differing_;
  std::vector<Path> surplus_;
};

}  // namespace tally
