// greenboot's script directories, so that its users keep their scripts.
#pragma once

#include <set>
#include <string>
#include <vector>

#include "userspace/health/finding.hpp"
#include "userspace/platform/error.hpp"

namespace tally {

class Greenboot {
 public:
  explicit Greenboot(std::vector<Path> directories) : directories_(std::move(directories)) {}

  // The scripts were written to run once a boot, so one that has passed is not run again, nor is a wanted
  // one.
  std::vector<Finding> check(Duration limit, Extent extent);
  // green.d or red.d. A failure is only logged.
  void announce(bool healthy) const;

 private:
  std::vector<Path> scripts(std::string_view subdirectory) const;
  std::set<std::string> disabled_checks() const;

  std::vector<Path> directories_;
  std::vector<Finding> settled_;
};

}  // namespace tally
