// The engine's decisions, with no device at all.
#include <gmock/gmock.h>

#include "userspace/update/engine/next_step.hpp"

namespace tally::test {
namespace {

using update::Phase;
using update::Task;
using update::Work;

class NextStep : public testing::Test {
 protected:
  NextStep() {
    open.release.components = {{"app", "service"}, {"kernel", "entry"}};
    open.changes = {{"app"}, {"kernel"}};
  }

  template <typename Kind>
  Kind next() const {
    return std::get<Kind>(next_step(journal, facts, update::Settings(), OnFailure::Reboot));
  }
  Work work() const { return next<Task>().work; }

  update::Journal journal;
  update::Transaction& open = journal.transaction.emplace();
  update::Facts facts;
};

TEST_F(NextStep, AComponentWhoseStartIsCutOffThreeTimesFailsTheRelease) {
  open.phase = Phase::Installing;
  open.changes[0].state = update::ComponentState::Updated;
  open.changes[1].starts = 2;
  EXPECT_EQ(next<Task>(), (Task{Work::Start, 1}));
  ++open.changes[1].starts;
  EXPECT_EQ(next<update::Revert>().culprit, 1U);
}

TEST_F(NextStep, AWindowThatClosesWhileInhibitorsAreAwaitedStopsTheReboot) {
  open.phase = Phase::WaitingActive;
  open.keeps_window = true;
  facts.done = {Work::InspectBoot};
  EXPECT_EQ(work(), Work::AwaitInhibitors);
  facts.done.insert(Work::AwaitInhibitors);
  EXPECT_EQ(work(), Work::RebootIntoTrial);
  facts.is_window_closed = true;
  EXPECT_EQ(next<update::RunResult>().value(), update::Outcome::AwaitsWindow);
}

TEST_F(NextStep, OnlyAGoodVerdictOnTheLiveReleaseCommitsIt) {
  open.phase = Phase::WaitingActive;
  facts.done = {Work::InspectBoot};
  facts.is_live = true;
  EXPECT_EQ(work(), Work::Judge);
  facts.done.insert(Work::Judge);
  EXPECT_EQ(work(), Work::Commit);
  facts.verdict = {update::HealthVerdict::Kind::Undecided};
  EXPECT_TRUE(next<update::RunResult>().is_error(ErrorCode::Postponed));
}

TEST_F(NextStep, AFailedRevertRebootsAndAFailedApplyDoesNot) {
  facts.done = {Work::AnnounceCommit, Work::ApplyOrRevert};
  facts.failure = "kernel: I/O error";
  open.phase = Phase::Reverting;
  EXPECT_EQ(work(), Work::RebootIntoFinal);
  open.phase = Phase::Finalizing;
  EXPECT_EQ(work(), Work::CountSetback);
  open.failed_conclusions = 2;
  EXPECT_EQ(work(), Work::RebootIntoFinal);
}

}  // namespace

}  // namespace tally::test
