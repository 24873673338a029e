#include <gmock/gmock.h>

#include <set>

#include "shared/bytes.hpp"
#include "shared/text.hpp"
#include "shared/watchdog/wdat_table.hpp"
#include "test/harness/wdat.hpp"
#include "test/unit/fake_machine.hpp"
#include "userspace/esp/entries/bless.hpp"

namespace tally::test {
namespace {

using testing::Contains;
using testing::ElementsAre;
using testing::HasSubstr;

class Loader : public testing::Test, public FakeStorage {
 protected:
  std::string boot() { return machine.boot(*this); }
  Strings boots(size_t count) {
    Strings ids;
    while (ids.size() < count) ids.push_back(EntryName::parse(boot()).stem);
    return ids;
  }
  Report report() { return read_report(variables).value(); }

  FakeMachine machine;
};

TEST_F(Loader, ABlessedBootWritesNothing) {
  esp.add_entry("a");
  esp.add_entry("b+0-3");
  esp.put("/loader/tallyboot.conf", "watchdog 30\ntrial-options panic=10\n");
  machine.watchdog = FakeMachine::Watchdog::Locking;
  EXPECT_EQ(boot(), "a.conf");
  EXPECT_EQ(esp.faults.writes() + variables.faults.writes(), 0U);
  EXPECT_EQ(machine.options, "");
  EXPECT_FALSE(machine.watchdog_running);
}

TEST_F(Loader, ATrialGetsItsOptionsItsWatchdogAndItsFallback) {
  esp.add_entry("a");
  esp.add_entry("b+3", "options quiet");
  esp.put("/loader/tallyboot.conf", "watchdog 30\ntrial-options panic=10\n");
  machine.watchdog = FakeMachine::Watchdog::Locking;
  EXPECT_EQ(boot(), "b.conf");
  EXPECT_EQ(machine.options, "quiet watchdog.open_timeout=30 i6300esb.heartbeat=30 panic=10");
  EXPECT_TRUE(machine.watchdog_running);
  EXPECT_EQ(report().fallback, "a.conf");
}

TEST_F(Loader, OnTrialItAsksForAnotherBootForAsLongAsItsEntryIsOnTrial) {
  esp.add_entry("a");
  esp.add_entry("b+2");
  boot();
  EXPECT_FALSE(variables.get(var::kBootNext));
  machine.loader_path = R"(\EFI\tallyboot\trialx64.efi)";
  EXPECT_EQ(boot(), "b.conf");
  EXPECT_EQ(*variables.get(var::kBootNext), number_bytes(uint16_t{7}));

  variables.put(var::kBootNext, "");
  esp.add_entry("c+1", "options returns");
  EXPECT_EQ(boot(), "a.conf");
  EXPECT_FALSE(variables.get(var::kBootNext));
}

TEST_F(Loader, TrialOptionsGoToTheKernelAndNotToInit) {
  esp.put("/loader/tallyboot.conf", "trial-options panic=10\n");
  esp.add_entry("a+3", R"(options x="1 -- 2" -- single)");
  boot();
  EXPECT_EQ(machine.options, R"(x="1 -- 2" panic=10 -- single)");
}

TEST_F(Loader, AResetDoesNotSkipANamesakeOnAnotherPartition) {
  FakeVolume xbootldr;
  esp.add_entry("a", "options returns");
  xbootldr.add_entry("a");
  machine.has_tpm = true;
  EXPECT_EQ(machine.boot({&esp, &xbootldr}, variables), "a.conf");
  EXPECT_EQ(machine.resets, 1U);
}

TEST_F(Loader, AProgramIsCountedAndKeepsItsArguments) {
  esp.put("/tool", "");
  esp.put("/loader/entries/tool+1.conf", "efi /tool\noptions -x\n");
  esp.put("/loader/tallyboot.conf", "trial-options panic=10\n");
  EXPECT_EQ(boot(), "tool.conf");
  EXPECT_EQ(machine.options, "-x");
  EXPECT_THAT(esp.entries(), ElementsAre("tool+0-1.conf"));
}

TEST_F(Loader, TheOnlyEntryGetsNoWatchdogOnceItIsBad) {
  esp.add_entry("a+1");
  esp.add_entry("b+0-99", "initrd /gone");
  esp.put("/loader/tallyboot.conf", "watchdog 30\n");
  machine.watchdog = FakeMachine::Watchdog::Locking;
  boot();
  EXPECT_TRUE(machine.watchdog_running);
  EXPECT_EQ(report().fallback, std::nullopt);
  EXPECT_EQ(boot(), "a.conf");
  EXPECT_FALSE(machine.watchdog_running);
}

TEST_F(Loader, BadEntriesKeepTakingTurnsPastNine) {
  esp.add_entry("a+0-8");
  esp.add_entry("b+0-8");
  EXPECT_THAT(boots(8), ElementsAre("b", "a", "b", "a", "b", "a", "b", "a"));
}

TEST_F(Loader, AOneShotThatCannotBeClearedIsNotObeyed) {
  esp.add_entry("a");
  esp.add_entry("b");
  variables.put_text(var::kEntryOneShot, "a");
  variables.faults.fail_only(1);
  EXPECT_THAT(boots(3), ElementsAre("b", "a", "b"));
}

TEST_F(Loader, SavedFollowsTheLastChoiceButNoOneShot) {
  esp.add_entry("a");
  esp.add_entry("b");
  esp.put("/loader/loader.conf", "default @saved\n");
  variables.put_text(var::kEntryLastBooted, "a.conf");
  variables.put_text(var::kEntryOneShot, "b");
  EXPECT_THAT(boots(3), ElementsAre("b", "a", "a"));
  EXPECT_EQ(variables.faults.writes(), 1U);
}

TEST_F(Loader, CountsInNvramAndMovesBackToTheDisk) {
  esp.add_entry("a");
  esp.add_entry("b+3");
  esp.faults.fail_from(1);
  EXPECT_THAT(boots(2), ElementsAre("b", "b"));
  EXPECT_EQ(variables.get_text(var::kBootCountPath), R"(\loader\entries\b+3.conf)");
  esp.faults.heal();
  EXPECT_THAT(boots(2), ElementsAre("b", "a"));
  EXPECT_THAT(esp.entries(), ElementsAre("a.conf", "b+0-3.conf"));
  EXPECT_TRUE(variables.get(var::kCounters).not_found());
}

TEST_F(Loader, ANewFileDoesNotInheritACountFromNvram) {
  esp.add_entry("a");
  esp.add_entry("b+1");
  esp.faults.fail_from(1);
  EXPECT_THAT(boots(2), ElementsAre("b", "a"));
  esp.add_entry("b+1", "options fixed");
  EXPECT_THAT(boots(2), ElementsAre("b", "a"));
}

TEST_F(Loader, ATryThatCannotBeCountedWaitsBehindGoodEntries) {
  esp.add_entry("a");
  esp.add_entry("b+3");
  esp.faults.fail_from(1);
  variables.faults.fail_from(1);
  EXPECT_EQ(boot(), "a.conf");
  EXPECT_THAT(report().warnings, Contains(HasSubstr("cannot count in NVRAM")));
  esp.add_entry("a", "options returns");
  EXPECT_EQ(boot(), "b.conf");
  EXPECT_EQ(report().fallback, std::nullopt);
}

TEST_F(Loader, ResetsPastEachMeasuredImageAndThenForgetsThem) {
  esp.add_entry("a");
  esp.add_entry("b", "options returns");
  esp.add_entry("c+3", "options returns");
  machine.has_tpm = true;
  EXPECT_EQ(boot(), "a.conf");
  EXPECT_EQ(machine.resets, 2U);
  EXPECT_EQ(report().skipped.size(), 2U);
  EXPECT_THAT(esp.entries(), Contains("c+2-1.conf"));
  EXPECT_TRUE(variables.get(var::kCarriedReport).not_found());
}

TEST_F(Loader, NeverResetsInALoop) {
  for (size_t i = 0; i < 60; ++i) esp.add_entry(std::string(200, 'x') + decimal(i), "options returns");
  machine.has_tpm = true;
  EXPECT_EQ(boot(), "nothing");
  EXPECT_THAT(machine.console, HasSubstr("no entry could be started"));
}

TEST_F(Loader, ALockedWatchdogIsHandedOnWhereAResetIsUnsafe) {
  esp.add_entry("a");
  esp.add_entry("b+3", "options returns");
  esp.put("/loader/tallyboot.conf", "watchdog 30\n");
  machine.watchdog = FakeMachine::Watchdog::Locking;
  variables.faults.fail_from(1);
  EXPECT_EQ(boot(), "a.conf");
  EXPECT_EQ(machine.resets, 0U);
  EXPECT_TRUE(report().watchdog);
}

// The disk stops at one write while counting, and at another while the next boot repairs that.
TEST(LoaderFaults, TheOnlyEntrySurvivesAnyTwoCuts) {
  std::set<bool> repairs;
  for (const auto tear : {FakeVolume::Tear::Loses, FakeVolume::Tear::Doubles}) {
    for (size_t cuts = 0; cuts < 64; ++cuts) {
      SCOPED_TRACE(cuts);
      FakeStorage storage;
      FakeMachine machine;
      storage.esp.tear = tear;
      storage.esp.add_entry("a+9");
      storage.variables.faults.fail_from(1);
      for (const size_t write : {1 + cuts / 8, 1 + cuts % 8, SIZE_MAX / 2}) {
        storage.esp.faults.fail_from(write);
        EXPECT_EQ(machine.boot(storage), "a.conf");
        repairs.insert(contains(machine.console, "; repaired"));
      }
      EXPECT_EQ(storage.catalog().files().size(), 1U);
    }
  }
  EXPECT_EQ(repairs.size(), 2U);
}

TEST(LoaderFaults, NoSingleFailedWriteGivesAnExtraTry) {
  for (const auto tear : {FakeVolume::Tear::Loses, FakeVolume::Tear::Doubles}) {
    for (size_t write = 1; write <= 8; ++write) {
      FakeStorage storage;
      FakeMachine machine;
      storage.esp.tear = tear;
      storage.esp.add_entry("a");
      storage.esp.add_entry("b+2");
      storage.esp.faults.fail_only(write);
      for (const char* id : {"b.conf", "b.conf", "a.conf"}) EXPECT_EQ(machine.boot(storage), id) << write;
    }
  }
}

TEST(Wdat, GivesTheWritesAndTheCount) {
  const auto table = WdatTable::parse(wdat_for_tco_timer());
  ASSERT_TRUE(table);
  EXPECT_EQ(table->count_for(60), 50U);
  EXPECT_EQ(table->count_for(1), 2U);
  EXPECT_EQ(table->count_for(100'000), 1023U);
  ASSERT_EQ(table->writes.size(), 5U);
  EXPECT_EQ(table->writes[1].apply(0xFFFF, 50), 0xFC32U);
  EXPECT_EQ(table->writes[2].apply(0x1800, 50), 0x1000U);
}

TEST(Wdat, RefusesATruncatedOrDisabledTable) {
  std::string bytes = wdat_for_tco_timer();
  for (size_t size = 0; size < bytes.size(); ++size)
    EXPECT_FALSE(WdatTable::parse(bytes.substr(0, size))) << size;
  bytes[60] = 0;
  EXPECT_FALSE(WdatTable::parse(bytes));
}

TEST(Wdat, RefusesATableForWhichLinuxHasNoDevice) {
  for (const size_t pci_field : {40U, 42U, 43U, 44U}) {
    std::string bytes = wdat_for_tco_timer();
    bytes[pci_field] = 0;
    EXPECT_FALSE(WdatTable::parse(bytes)) << pci_field;
    EXPECT_TRUE(wdat_displaces_tco(bytes));
  }
  // The third instruction only reads.
  constexpr size_t kItsPort = 68 + 2 * 24 + 8;
  for (uint16_t port = 0x6F; port <= 0x74; ++port) {
    const std::string bytes = wdat_for_tco_timer().replace(kItsPort, 2, number_bytes(port));
    const bool is_clock = port >= 0x70 && port <= 0x73;
    EXPECT_EQ(WdatTable::parse(bytes).has_value(), !is_clock) << port;
    EXPECT_EQ(wdat_displaces_tco(bytes), !is_clock) << port;
  }
  EXPECT_FALSE(wdat_displaces_tco(""));
}

class Hibernation : public Loader {
 protected:
  Hibernation() {
    esp.put("/loader/tallyboot.conf", "watchdog 30\nrandom-seed yes\n");
    machine.watchdog = FakeMachine::Watchdog::Locking;
  }

  void hibernate() {
    Report left;
    left.started = report().started;
    variables.put(var::kHibernated, left.serialize());
  }
};

TEST_F(Hibernation, ResumesATrialWithoutATryAWatchdogOrAWriteToTheEsp) {
  esp.add_entry("a", "title a");
  esp.add_entry("b+1", "title b");
  EXPECT_EQ(boot(), "b.conf");
  esp.add_entry("c+3", "title c");
  variables.put_text(var::kEntryOneShot, "a");
  hibernate();
  const size_t writes = esp.faults.writes();
  EXPECT_EQ(boot(), "b.conf");
  EXPECT_EQ(esp.faults.writes(), writes);
  EXPECT_FALSE(machine.watchdog_running);
  EXPECT_THAT(report().warnings, ElementsAre());
  EXPECT_EQ(bless(volumes(), variables, EntryState::Good).file_name(), "b.conf");
  EXPECT_THAT(boots(2), ElementsAre("a", "c"));
}

TEST_F(Hibernation, ResumesTheFileThatWasBootedAndNotItsNewerTwin) {
  esp.add_entry("k", "options old");
  boot();
  esp.add_entry("k+3", "options new");
  hibernate();
  boot();
  EXPECT_EQ(machine.options, "old");
}

TEST_F(Hibernation, ResumesAnEntryThatWasMovedAsideForItsUntriedCopy) {
  esp.add_entry("k");
  boot();
  ASSERT_TRUE(esp.rename("/loader/entries/k.conf", "/loader/entries/k~former.conf"));
  esp.add_entry("k+3");
  hibernate();
  EXPECT_EQ(boot(), "k~former.conf");
}

TEST_F(Hibernation, AnEntryThatIsGoneOrARequestThatCannotBeClearedMeansAFreshStart) {
  esp.add_entry("a", "title a");
  boot();
  hibernate();
  esp.add_entry("b", "title b");
  variables.faults.fail_from(1);
  EXPECT_EQ(boot(), "b.conf");
  variables.faults.heal();
  ASSERT_TRUE(esp.remove("/loader/entries/a.conf"));
  EXPECT_EQ(boot(), "b.conf");
  EXPECT_THAT(report().warnings, Contains("cannot resume from hibernation: a.conf is gone"));
}

}  // namespace
}  // namespace tally::test
