#pragma once

#include <algorithm>
#include <set>
#include <string>
#include <vector>

#include "userspace/base/clock.hpp"

namespace tally {

enum class CheckStatus {
  Passing,
  Warning,  // reported, but no obstacle
  Failing,  // may pass yet
  FailedForGood,
};

// Whether the checks that follow a failed one are run too.
enum class CheckScope { UntilFailure, All };

// While either of these fails, the other checks are not made. The second fails if systemd does not answer.
constexpr const char* kStartupCheck = "start-up";
constexpr const char* kChecksOwnFault = "health";

// Where the cause of a failure can lie.
enum class Origin {
  Machine,
  // It is a lease, a cable or a server, which may be back at any time.
  Outside,
  // A package has changed the settings, and no fallback would bring the old ones back.
  Packages,
};

// What two boots are compared by, to tell which is to blame.
struct FailedCheck {
  std::string name;
  bool is_outside = false;

  auto operator<=>(const FailedCheck&) const = default;  // NOLINT(modernize-use-nullptr): it is no pointer
};
using FailedChecks = std::set<FailedCheck>;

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
  Origin origin = Origin::Machine;
  // What the check needs is not even on its way, so a long wait would gain nothing.
  bool is_absent = false;

  bool is_failure() const { return status >= CheckStatus::Failing; }
  bool blocks_other_checks() const { return check == kStartupCheck || check == kChecksOwnFault; }
  // Start-up can fail in many ways, and one must not pass for another.
  FailedCheck failed_check() const {
    return {blocks_other_checks() ? detail : check, origin == Origin::Outside};
  }
};

struct Findings {
  std::vector<Finding> all;
  // This is set while start-up waits for a passphrase or a file system check, or while a package manager is
  // at work. Failures then say nothing about the version on trial.
  bool is_paused = false;

  bool has(CheckStatus status) const {
    return std::any_of(all.begin(), all.end(),
                       [=](const Finding& finding) { return finding.status == status; });
  }
  bool healthy() const { return !has(CheckStatus::Failing) && !has(CheckStatus::FailedForGood); }

  CheckStatus worst() const {
    return has(CheckStatus::FailedForGood) ? CheckStatus::FailedForGood : CheckStatus::Failing;
  }

  // Returns the details of the worst failures, in one line.
  std::string cause() const {
    std::string text;
    for (const Finding& finding : all) {
      if (finding.status == worst()) text += (text.empty() ? "" : "; ") + finding.detail;
    }
    return text;
  }

  // Returns the checks that are at least that bad. Those below `worst` may only have lacked the time to pass.
  FailedChecks failed_checks(CheckStatus least) const {
    FailedChecks checks;
    for (const Finding& finding : all) {
      if (finding.status >= least || finding.is_absent) checks.insert(finding.failed_check());
    }
    return checks;
  }
};

}  // namespace tally
