#include "userspace/esp/entries/bless.hpp"

#include <gmock/gmock.h>

#include "test/unit/fake_machine.hpp"
#include "userspace/base/error.hpp"
#include "userspace/esp/entries/entry_editor.hpp"

namespace tally::test {
namespace {

using testing::ElementsAre;
using testing::HasSubstr;
using testing::ThrowsMessage;

class Bless : public testing::Test, public FakeStorage {
 protected:
  // As any loader leaves it.
  void booted(const std::string& name) {
    esp.add_entry(name, "title booted");
    variables.put_text(var::kBootCountPath, R"(\loader\entries\)" + name + ".conf");
  }
  void set(EntryState state) { bless(volumes(), variables, state); }
  std::string_view word() {
    Catalog found = catalog();
    return bless_word(bless_state(found, variables));
  }
};

TEST_F(Bless, GoesThroughEveryStateAndBack) {
  booted("k+09-08");
  EXPECT_EQ(word(), "indeterminate");
  for (const auto& [state, name, expected] : {std::tuple(EntryState::Good, "k.conf", "good"),
                                              {EntryState::Good, "k.conf", "good"},
                                              {EntryState::Bad, "k+00-08.conf", "bad"},
                                              {EntryState::OnTrial, "k+09-08.conf", "indeterminate"},
                                              {EntryState::Bad, "k+00-08.conf", "bad"},
                                              {EntryState::Good, "k.conf", "good"}}) {
    set(state);
    EXPECT_THAT(esp.entries(), ElementsAre(name));
    EXPECT_EQ(word(), expected);
  }
}

TEST_F(Bless, TheLastTryCanBeBlessedButNotRenewed) {
  booted("k+0-3");
  EXPECT_EQ(word(), "dirty");
  EXPECT_THAT([&] { set(EntryState::OnTrial); }, ThrowsMessage<Error>(HasSubstr("tallyctl arm")));
  set(EntryState::Good);
  EXPECT_THAT(esp.entries(), ElementsAre("k.conf"));
}

TEST_F(Bless, TheBootedFileWinsOverAGoodOneBesideIt) {
  esp.add_entry("k", "title stale");
  booted("k+2-1");
  EXPECT_EQ(word(), "indeterminate");
  set(EntryState::Good);
  EXPECT_THAT(esp.entries(), ElementsAre("k.conf"));
  EXPECT_EQ(catalog().entries[0].title, "booted");
}

TEST_F(Bless, FindsAnEntryThatSystemdMarkedBad) {
  esp.add_entry("k+0-1");
  variables.put_text(var::kBootCountPath, R"(\loader\entries\k+09-01.conf)");
  EXPECT_EQ(word(), "bad");
}

TEST_F(Bless, AStemThatEndsLikeACounterStillBecomesGood) {
  booted("6.1+1+2-1");
  set(EntryState::Good);
  EXPECT_EQ(catalog().entries[0].state(), EntryState::Good);
  EXPECT_EQ(word(), "good");
}

TEST_F(Bless, ABootThatIsNoTrialIsCleanAndCannotBeMarked) {
  esp.add_entry("k+3");
  EXPECT_EQ(word(), "clean");
  EXPECT_THAT([&] { set(EntryState::Good); }, ThrowsMessage<Error>(HasSubstr("not a trial")));
}

TEST_F(Bless, ALaterInstallOfTheSameIdIsNotBlessed) {
  esp.add_entry("k+3");
  variables.put_text(var::kBootCountPath, R"(\loader\entries\k+2-1.conf)");
  EXPECT_THAT([&] { set(EntryState::Good); }, ThrowsMessage<Error>(HasSubstr("reboot to try the new one")));
}

TEST_F(Bless, AnEarlierGoodEntryIsNotTakenForTheBootedOne) {
  esp.add_entry("k", "title earlier");
  esp.add_entry("k+3");
  FakeMachine().boot(*this);
  EXPECT_TRUE(esp.remove("/loader/entries/k+2-1.conf"));
  EXPECT_THROW(set(EntryState::Bad), Error);
  EXPECT_THAT(esp.entries(), ElementsAre("k.conf"));
}

TEST_F(Bless, RefusesAVariableThatNamesNoCountedEntry) {
  for (const char* path : {R"(\loader\entries\k.conf)", "k+1.conf", R"(\loader\entries\..\k+1.conf)"}) {
    esp.add_entry("k+1");
    variables.put_text(var::kBootCountPath, path);
    EXPECT_THROW(set(EntryState::Good), Error) << path;
  }
}

TEST_F(Bless, FollowsTheLoaderIntoNvram) {
  esp.add_entry("a");
  esp.add_entry("k+1");
  esp.faults.fail_from(1);
  FakeMachine machine;
  machine.boot(*this);
  variables.faults.fail_only(1);
  EXPECT_THROW(set(EntryState::Good), Error);
  set(EntryState::Good);
  EXPECT_EQ(word(), "good");
  EXPECT_EQ(machine.boot(*this), "k.conf");
  EXPECT_EQ(word(), "clean");
}

TEST_F(Bless, KeepsToThePartitionThatWasBooted) {
  FakeVolume xbootldr;
  esp.add_entry("k+2-1");
  xbootldr.add_entry("k+3");
  FakeMachine().boot({&esp, &xbootldr}, variables);
  bless({&esp, &xbootldr}, variables, EntryState::Good);
  EXPECT_THAT(esp.entries(), ElementsAre("k+2-1.conf"));
  EXPECT_THAT(xbootldr.entries(), ElementsAre("k.conf"));
}

TEST(BlessFaults, IsDurableOrFailsAndCanBeRepeated) {
  for (const auto tear : {FakeVolume::Tear::Loses, FakeVolume::Tear::Doubles}) {
    for (size_t write = 1; write <= 4; ++write) {
      SCOPED_TRACE(write);
      FakeStorage storage;
      storage.esp.tear = tear;
      storage.esp.add_entry("k", "title stale");
      storage.esp.add_entry("k+2-1", "title booted");
      storage.variables.put_text(var::kBootCountPath, R"(\loader\entries\k+2-1.conf)");
      storage.esp.faults.fail_from(write);
      EXPECT_THROW(bless(storage.volumes(), storage.variables, EntryState::Good), Error);
      EXPECT_EQ(storage.catalog().entries.at(0).title, "booted");

      storage.esp.faults.heal();
      bless(storage.volumes(), storage.variables, EntryState::Good);
      const Catalog catalog = storage.catalog();
      ASSERT_EQ(catalog.entries.size(), 1U);
      EXPECT_EQ(catalog.entries[0].file.disk_name + " " + catalog.entries[0].title, "k.conf booted");
    }
  }
}

TEST_F(Bless, AnIdThatTwoFilesShareMustBeSpeltOut) {
  esp.add_entry("k");
  esp.add_entry("k+2-1");
  EntryEditor editor(volumes(), variables);
  EXPECT_THAT([&] { editor.find("k"); }, ThrowsMessage<Error>(HasSubstr("k+2-1.conf k.conf")));
  EXPECT_EQ(editor.find("K+2-1.conf").disk_name, "k+2-1.conf");
}

TEST_F(Bless, TheLastTryCanBeMarkedBad) {
  booted("k+0-3");
  for (int round = 0; round < 2; ++round) {
    set(EntryState::Bad);
    EXPECT_EQ(word(), "bad");
    EXPECT_THAT(esp.entries(), ElementsAre("k+00-3.conf"));
  }
}

TEST_F(Bless, MarkingTheLastTryBadByItsIdCountsTooAndOtherBadEntriesKeepTheirNames) {
  booted("k+0-3");
  esp.add_entry("other+0-3");
  EntryEditor editor(volumes(), variables);
  for (const char* id : {"other", "k"}) editor.mark_bad(editor.find(id));
  EXPECT_EQ(word(), "bad");
  EXPECT_THAT(esp.entries(), ElementsAre("k+00-3.conf", "other+0-3.conf"));
}

}  // namespace
}  // namespace tally::test
