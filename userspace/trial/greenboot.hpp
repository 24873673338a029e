// greenboot's script directories, so that its users keep their scripts.
#pragma once

#include <set>
#include <string>
#include <vector>

#include "userspace/base/error.hpp"
#include "userspace/trial/history/finding.hpp"

namespace tally {

class Greenboot {
 public:
  explicit Greenboot(std::vector<Path> directories) : directories_(std::move(directories)) {}

  // Runs the checks. They were written to run once a boot, so one that has passed is not run again, nor is
  // one in wanted.d.
  std::vector<Finding> check(Duration limit, CheckScope scope);
  // Runs the scripts in green.d or red.d. A failure is only logged.
  void announce(bool healthy) const;

 private:
  std::vector<Path> scripts(std::string_view subdirectory) const;
  std::set<std::string> disabled_checks() const;

  std::vector<Path> directories_;
  std::vector<Finding> settled_;
};

}  // namespace tally
