// Decides how a transaction goes on. It touches nothing: the executor does the step, and asks again.
#pragma once

#include <set>
#include <variant>

#include "userspace/update/device/health_judge.hpp"
#include "userspace/update/engine/outcome.hpp"
#include "userspace/update/kinds/roles.hpp"

namespace tally::update {

// The work that the executor can do, in the order of a transaction.
enum class Work {
  Download,
  Prepare,
  BeginInstalling,
  Start,
  BeginLaunching,
  Launch,
  InspectBoot,
  AwaitInhibitors,
  RebootIntoTrial,
  Judge,
  Commit,
  // The rest follows the decision.
  AnnounceCommit,
  ApplyOrRevert,
  CountSetback,
  RebootIntoFinal,
  AssignBlame,
  Finish,
  Close,
};

struct Task {
  Work work;
  // For `Prepare` and `Start`, this is the index of the component.
  size_t component = 0;

  bool operator==(const Task&) const = default;
};

struct Revert {
  ReleaseResult result;
  std::string cause;
  // These are the health checks that the release has failed, if that is the cause.
  FailedChecks checks = {};
  // This is the index of the component at fault.
  std::optional<size_t> culprit = std::nullopt;
  // The fleet server's action stays open, so that a later poll tries the release again.
  bool keeps_action = false;
};

// The last kind ends the run.
using Step = std::variant<Task, Revert, RunResult>;

// What holds for this run, and what it has found out. None of it outlasts a crash, so the next run finds it
// out again.
struct Facts {
  bool may_reboot = true;
  bool is_at_boot = false;
  std::string boot_id = {};
  bool is_window_closed = false;

  // This work has been done in the present phase, and has found what follows.
  std::set<Work> done = {};
  // The running system has the release that is on trial, or after the decision the one that stays.
  bool is_live = false;
  std::optional<BootFailure> boot_failure = std::nullopt;
  HealthVerdict verdict = {};
  // After the decision, this is the first failure of a component in the last work.
  std::string failure = {};
  bool is_shutting_down = false;
};

// The journal has an open transaction.
Step next_step(const Journal& journal, const Facts& facts, const Settings& settings, OnFailure on_failure);
// Says what an error before the decision means for the release.
Revert revert_after(const Error& error, const Journal& journal);
// Returns whether a component that fails to conclude in this run is only reported, and not tried again.
bool is_last_conclusion(const Transaction& transaction);
Error shutting_down();

}  // namespace tally::update
