#include "userspace/update/engine/next_step.hpp"

#include "userspace/update/kinds/kinds.hpp"

namespace tally::update {
namespace {

// A component that takes the machine down whenever it starts must not do so for ever.
constexpr uint32_t kMaxStarts = 3;
// After this many reboots that did not even try the release, it has failed.
constexpr uint32_t kMaxRebootsIntoTrial = 2;
// After this many runs, a step that keeps failing is only reported, or no later release could come in.
constexpr uint32_t kMaxFailedConclusions = 3;
// These come on top of the entry's tries, which have to be spent if the disk takes no rename.
constexpr uint32_t kSpareRebootsIntoFinal = 2;

// Returns whether the fault is the device's own, and may be gone by the next poll.
bool is_passing_fault(const Error& error, Phase phase) {
  return error.code() == ErrorCode::NoSpace ||
         (error.code() == ErrorCode::NoEsp && phase < Phase::WaitingActive);
}

// A release is not to blame for a download, nor for a commit that could not be written.
ReleaseResult result_of_failure_in(Phase phase) {
  if (phase == Phase::Downloading || phase == Phase::Finalizing) return ReleaseResult::Cancelled;
  return phase == Phase::Pending ? ReleaseResult::Withdrawn : ReleaseResult::Failed;
}

// A poll starts within the window, but a module says only after its installation whether it needs a reboot,
// and an inhibitor may outlast the window.
bool waits_for_window(const Transaction& open, const Facts& facts) {
  return open.keeps_window && facts.is_window_closed && interrupts_work(open);
}

Step while_pending(const Transaction& open) {
  for (size_t index = 0; index < open.changes.size(); ++index) {
    if (open.changes[index].state == ComponentState::Idle) return Task{Work::Prepare, index};
  }
  if (open.goal == Goal::Prepared) return Outcome::Prepared;
  return Task{Work::BeginInstalling};
}

Step while_installing(const Transaction& open, const Facts& facts) {
  for (size_t index = 0; index < open.changes.size(); ++index) {
    const ComponentChange& change = open.changes[index];
    if (change.state == ComponentState::Updated) continue;
    if (change.starts < kMaxStarts) return Task{Work::Start, index};
    return Revert{ReleaseResult::Failed,
                  format_text("{}: its installation was cut off {} times", change.name, kMaxStarts),
                  {},
                  index};
  }
  if (waits_for_window(open, facts)) return Outcome::AwaitsWindow;
  return Task{Work::BeginLaunching};
}

// The running system lacks a part of the release. Either a boot has tried that and failed, or a reboot is
// due.
Step before_trial(const Transaction& open, const Facts& facts) {
  if (facts.boot_failure)
    return Revert{ReleaseResult::Failed, facts.boot_failure->cause, facts.boot_failure->checks};
  if (!facts.may_reboot || open.reboot == RebootMode::None) return Outcome::AwaitsReboot;
  if (open.reboots >= kMaxRebootsIntoTrial && open.boot_id_at_reboot != facts.boot_id)
    return Revert{ReleaseResult::Failed, "the machine rebooted without trying the release"};
  // At boot, nothing has begun that a reboot would cut short.
  if (facts.is_at_boot) return Task{Work::RebootIntoTrial};
  if (waits_for_window(open, facts)) return Outcome::AwaitsWindow;
  return Task{facts.done.contains(Work::AwaitInhibitors) ? Work::RebootIntoTrial : Work::AwaitInhibitors};
}

Step on_trial(const Transaction& open, const Facts& facts, const Settings& settings) {
  // The settings worked when a poll began this release, and no poll could bring one that mends them.
  if (settings.server.fault && open.owner == Owner::Poll && changes_stage(open, Stage::Root))
    return Revert{ReleaseResult::Failed, settings.server.fault->what()};
  if (!facts.done.contains(Work::Judge)) return Task{Work::Judge};
  const HealthVerdict& verdict = facts.verdict;
  if (verdict.kind == HealthVerdict::Kind::Undecided) return Error(ErrorCode::Postponed, verdict.cause);
  if (verdict.kind == HealthVerdict::Kind::Unhealthy)
    return Revert{ReleaseResult::Failed, verdict.cause, verdict.checks};
  if (open.goal != Goal::Committed) return Outcome::Updated;
  return Task{Work::Commit};
}

Step after_decision(const Transaction& open, const Facts& facts, uint32_t tries, OnFailure on_failure) {
  const bool is_committed = open.phase == Phase::Finalizing;
  const auto is_done = [&](Work work) { return facts.done.contains(work); };
  const bool wants_reboot =
      is_done(Work::ApplyOrRevert) && !facts.is_live &&
      (open.reboots < tries + kSpareRebootsIntoFinal || open.boot_id_at_reboot == facts.boot_id);
  // A commit must be applied before its reboot, but the old system is the better place to try a revert again.
  if (!facts.failure.empty() && (is_committed || !wants_reboot)) {
    if (facts.is_shutting_down) return shutting_down();
    if (!is_last_conclusion(open)) return Task{Work::CountSetback};
  }
  if (is_committed && !is_done(Work::AnnounceCommit)) return Task{Work::AnnounceCommit};
  if (!is_done(Work::ApplyOrRevert)) return Task{Work::ApplyOrRevert};
  if (wants_reboot && (!facts.may_reboot || (!is_committed && on_failure == OnFailure::Stay)))
    return Outcome::AwaitsReboot;
  if (wants_reboot) return Task{Work::RebootIntoFinal};
  if (facts.is_live && open.suspicion && !open.suspicion->blame) return Task{Work::AssignBlame};
  return Task{is_done(Work::Finish) ? Work::Close : Work::Finish};
}

}  // namespace

Step next_step(const Journal& journal, const Facts& facts, const Settings& settings, OnFailure on_failure) {
  const Transaction& open = journal.transaction.value();
  switch (open.phase) {
    case Phase::Downloading: return Task{Work::Download};
    case Phase::Pending: return while_pending(open);
    case Phase::Installing: return while_installing(open, facts);
    case Phase::Launching: return Task{Work::Launch};
    case Phase::WaitingActive:
      if (!facts.done.contains(Work::InspectBoot)) return Task{Work::InspectBoot};
      return facts.is_live ? on_trial(open, facts, settings) : before_trial(open, facts);
    case Phase::Finalizing:
    case Phase::Reverting: return after_decision(open, facts, settings.tries, on_failure);
  }
  __builtin_unreachable();
}

Revert revert_after(const Error& error, const Journal& journal) {
  const Transaction& open = journal.transaction.value();
  const bool may_pass = is_passing_fault(error, open.phase);
  const ReleaseResult result = may_pass ? ReleaseResult::Cancelled : result_of_failure_in(open.phase);
  // A release that fills the disk whenever it runs would otherwise be tried for ever.
  const auto& history = journal.history;
  const bool repeats = open.has_started() && !history.empty() &&
                       history.back().digest == open.release.digest && history.back().had_started;
  if (result == ReleaseResult::Cancelled && repeats) return {ReleaseResult::Failed, error.what()};
  return {.result = result, .cause = error.what(), .keeps_action = may_pass};
}

bool is_last_conclusion(const Transaction& transaction) {
  return transaction.failed_conclusions + 1 >= kMaxFailedConclusions;
}

Error shutting_down() {
  return {ErrorCode::Postponed, "the system is shutting down"};
}

}  // namespace tally::update
