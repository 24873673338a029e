#include "userspace/update/engine/ending.hpp"

namespace tally::update {
namespace {

// A check that fails whenever a release is tried, on either version, must not bring reboots for ever.
constexpr uint32_t kMaxPardons = 3;

}  // namespace

void apply_blame(Journal& journal, const FailedChecks& failing) {
  Transaction& open = journal.transaction.value();
  Suspicion& suspicion = open.suspicion.value();
  const Suspicion* earlier = journal.pardon_of(open.release.digest);
  const Blame blame = assign_blame(suspicion.checks, failing);
  const bool repeats =
      earlier != nullptr &&
      (earlier->pardons >= kMaxPardons || (blame == Blame::Doubtful && earlier->blame == Blame::Doubtful));
  if (blame == Blame::Guilty || repeats) return open.suspicion.reset();
  suspicion.blame = blame;
  suspicion.pardons = earlier != nullptr ? earlier->pardons + 1 : 1;
  open.result = ReleaseResult::Cancelled;
  open.cause += describe(blame);
  // The fleet server's action stays open, so that a later poll tries it again.
  open.action_id.clear();
}

std::vector<Release> releases_to_keep(const Journal& journal, uint32_t keep) {
  const Transaction& open = journal.transaction.value();
  std::vector<Release> kept = journal.kept;
  if (open.phase != Phase::Finalizing) return kept;
  if (open.is_rollback && !kept.empty()) kept.erase(kept.begin());
  std::erase_if(kept, [&](const Release& old) { return old.digest == open.release.digest; });
  kept.insert(kept.begin(), open.release);
  kept.resize(std::min<size_t>(kept.size(), keep));
  return kept;
}

Ending end_transaction(const Journal& journal, uint32_t keep, int64_t now, Reporting reporting) {
  const Transaction& ended = journal.transaction.value();
  const bool is_committed = ended.phase == Phase::Finalizing;
  std::string cause = ended.cause;
  for (const ComponentChange& change : ended.changes) {
    if (!change.error.empty())
      cause += format_text("{}{}: {}", cause.empty() ? "" : "; ", change.name, change.error);
  }
  const bool awaits_report = reporting == Reporting::On;
  const bool had_started = !is_committed && ended.result == ReleaseResult::Cancelled && ended.has_started();
  Journal after = journal;
  if (is_committed && !ended.breakage.empty()) {
    after.add({now, journal.installed().version, journal.installed().digest, ReleaseResult::Failed,
               "after its commit, " + ended.breakage, "", true, awaits_report});
  } else if (is_committed && ended.is_rollback) {
    after.add(
        {now, journal.installed().version, journal.installed().digest, ReleaseResult::RolledBack,
         format_text("{} went back to {}", ended.action_id.empty() ? "'tallyupdate rollback'" : "the server",
                     ended.release.version),
         "", true, awaits_report});
  }
  // A component that was applied is idle again.
  const bool is_whole =
      !is_committed || std::ranges::all_of(ended.changes, [](const ComponentChange& change) {
        return change.state == ComponentState::Idle;
      });
  after.add({now, ended.release.version, ended.release.digest,
             is_committed ? ReleaseResult::Committed : ended.result, cause, ended.action_id, is_whole,
             awaits_report, had_started, ended.suspicion});
  after.kept = releases_to_keep(journal, keep);
  if (is_committed) after.epoch = std::max(after.epoch, ended.release.epoch);
  const bool is_news =
      is_committed ? !ended.breakage.empty() : ended.result == ReleaseResult::Failed || ended.suspicion;
  const Event event{is_committed ? EventKind::Fallback : EventKind::Undo,
                    {describe(is_committed && is_news ? *after.last_revert() : after.history.back())}};
  after.transaction.reset();
  return {std::move(after), is_news ? std::optional(event) : std::nullopt};
}

}  // namespace tally::update
