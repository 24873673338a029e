#pragma once

#include <algorithm>
#include <string>
#include <vector>

#include "userspace/platform/clock.hpp"

namespace tally {

enum class CheckStatus {
  Passing,
  Warning,  // reported, but no obstacle
  Failing,  // may pass yet
  FailedForGood,
};

// Whether the checks that follow a failed one are run too.
enum class CheckScope { UntilFailure, All };

// One check's result at one moment.
struct Finding {
  std::string check;
  CheckStatus status = CheckStatus::Passing;
  std::string detail;  // a whole statement: "nginx.service failed"
  // When this changes, the unit that is watched has restarted.
  Duration running_since{};
  // For a service, these are how often systemd has restarted it, and how it last ended badly.
  uint32_t restarts = 0;
  std::string last_failure = {};

  bool is_failure() const { return status >= CheckStatus::Failing; }
};

struct Findings {
  std::vector<Finding> all;
  // This is set while start-up waits for a passphrase or a file system check, which say nothing about the
  // version on trial.
  bool is_paused = false;

  bool has(CheckStatus status) const {
    return std::any_of(all.begin(), all.end(),
                       [=](const Finding& finding) { return finding.status == status; });
  }
  bool healthy() const { return !has(CheckStatus::Failing) && !has(CheckStatus::FailedForGood); }

  // Returns the details of the worst failures, in one line.
  std::string cause() const {
    const CheckStatus worst =
        has(CheckStatus::FailedForGood) ? CheckStatus::FailedForGood : CheckStatus::Failing;
    std::string text;
    for (const Finding& finding : all) {
      if (finding.status == worst) text += (text.empty() ? "" : "; ") + finding.detail;
    }
    return text;
  }
};

}  // namespace tally
