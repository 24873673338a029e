#pragma once

#include <algorithm>
#include <string>
#include <vector>

#include "userspace/platform/clock.hpp"

namespace tally {

enum class Standing {
  Passing,
  Warning,  // reported, but no obstacle
  Failing,  // may pass yet
  Hopeless,
};

// Whether the checks that follow a failed one are run too.
enum class Extent { UntilFailure, All };

// One check's result at one moment.
struct Finding {
  std::string check;
  Standing standing = Standing::Passing;
  std::string detail;  // a whole statement: "nginx.service failed"
  // A change means that what is watched has restarted.
  Duration running_since{};

  bool is_obstacle() const { return standing >= Standing::Failing; }
};

struct Findings {
  std::vector<Finding> all;
  // Start-up waits for something that says nothing about the version on trial.
  bool is_paused = false;

  bool has(Standing standing) const {
    return std::any_of(all.begin(), all.end(),
                       [=](const Finding& finding) { return finding.standing == standing; });
  }
  bool healthy() const { return !has(Standing::Failing) && !has(Standing::Hopeless); }

  // The worst obstacles, in one line.
  std::string cause() const {
    const Standing worst = has(Standing::Hopeless) ? Standing::Hopeless : Standing::Failing;
    std::string text;
    for (const Finding& finding : all) {
      if (finding.standing == worst) text += (text.empty() ? "" : "; ") + finding.detail;
    }
    return text;
  }
};

}  // namespace tally
