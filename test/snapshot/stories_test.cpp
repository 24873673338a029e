// Upgrades, trials and restores, boot after boot.
#include <gmock/gmock.h>

#include "test/snapshot/server.hpp"
#include "userspace/packages/agent.hpp"

namespace tally::test {
namespace {

using snapshot::Snapshots;
using testing::Contains;
using testing::ElementsAre;
using testing::HasSubstr;
using testing::IsEmpty;
using testing::ThrowsMessage;

class Upgrades : public testing::TestWithParam<Layout> {
 protected:
  void begin() {
    server.with_snapshots([](Snapshots& snapshots) { snapshots.begin(snapshot::Run::Apt, "apt upgrade"); });
  }
  void pass(const std::string& version) {
    server.upgrade(version);
    EXPECT_THAT(server.reboot(), ElementsAre("1"));
  }
  void restore(uint32_t number) {
    server.with_snapshots(
        [&](Snapshots& snapshots) { snapshots.request_restore(number, "it was asked for"); });
  }
  void kill_dpkg_at(const std::string& version) {
    begin();
    const Listing script{{"DEBIAN/postinst", "#!/bin/sh\nkill -KILL $PPID\n"}};
    EXPECT_ANY_THROW(server.install("app", version, script));
  }

  Server server{GetParam()};
  const Listing at_first = server.packages();
};

TEST_P(Upgrades, ABrokenServiceIsUndoneAndTheUsersDataStays) {
  server.upgrade("2broken");
  EXPECT_THAT(server.entries(), ElementsAre("1+3-0", "~snapshot-1"));
  const Strings own{"home/user/letter", "var/lib/app/database", "etc/hosts", "usr/local/bin/tool"};
  for (const std::string& path : own) write(server.root / path, "second");
  write(server.root / "etc/shadow", "root:second:1::::::\n");

  EXPECT_THAT(server.reboot(), ElementsAre("1", "1", "1", "~snapshot-1"));
  for (const std::string& path : own) EXPECT_EQ(server.file(path), "second");
  EXPECT_THAT(server.file("etc/shadow"), HasSubstr("second"));
  std::filesystem::remove_all(server.root / "usr/local");
  EXPECT_EQ(server.packages(), at_first);
  EXPECT_EQ(server.holds(), "app=2broken");
  EXPECT_EQ(server.history().back(),
            "'apt upgrade' was undone: the boot failed: app.service failed. Held back until 'tallyctl "
            "snapshot retry': app=2broken");
  EXPECT_THAT(server.state().undo->settings, ElementsAre("/etc/app.conf"));
  EXPECT_THAT(server.snapshots(), ElementsAre("1 kept", "2 failed"));
  EXPECT_EQ(read(server.disk.store() / "2/root/usr/bin/app"), "2broken");

  EXPECT_THAT(server.entries(), ElementsAre("1", "~snapshot-1"));
  EXPECT_THAT(server.reboot(), ElementsAre("1"));
  ASSERT_EQ(server.events.size(), 1U);
  EXPECT_EQ(server.events[0].kind, EventKind::Undo);
  EXPECT_THAT(server.events[0].messages, ElementsAre(HasSubstr("app=2broken")));
}

TEST_P(Upgrades, AKernelGoesWithTheBadServiceOfItsRun) {
  server.apt([&] {
    server.install_kernel("2");
    server.install("app", "2broken");
  });
  EXPECT_THAT(server.reboot(), ElementsAre("2", "2", "2", "1", "~snapshot-1"));
  EXPECT_EQ(server.packages(), at_first);
  EXPECT_EQ(server.holds(), "app=2broken linux-2=1");
  EXPECT_THAT(server.entries(), ElementsAre("1", "~snapshot-1"));
}

TEST_P(Upgrades, ABadKernelAloneKeepsTheRestOfItsRun) {
  server.apt([&] {
    server.install_kernel("2dead");
    server.install("app", "2");
  });
  EXPECT_THAT(server.reboot(), ElementsAre("2dead", "2dead", "2dead", "1"));
  EXPECT_EQ(server.file("usr/bin/app"), "2");
  EXPECT_THAT(server.snapshots(), ElementsAre("1 kept"));
}

TEST_P(Upgrades, TheKernelComesBackThatTheRunHasRebuiltOrRemoved) {
  server.apt([&] {
    server.install_kernel("1");
    server.install_kernel("2");
    server.purge("linux-1");
    server.install("app", "2broken");
    write(server.root / "usr/lib/modules/1/left-over", "");
  });
  EXPECT_EQ(server.reboot().back(), "~snapshot-1");
  EXPECT_EQ(server.packages(), at_first);
  EXPECT_THAT(server.entries(), ElementsAre("1", "~snapshot-1"));
  EXPECT_THAT(server.reboot(), ElementsAre("1"));
}

TEST_P(Upgrades, GoodOnesAreBlessedAndTheirOldSnapshotsPruned) {
  for (const char* version : {"2", "3", "4"}) pass(version);
  EXPECT_THAT(server.snapshots(), ElementsAre("2 kept", "3 kept"));
  EXPECT_THAT(server.entries(), ElementsAre("1", "~snapshot-2", "~snapshot-3"));
  EXPECT_THAT(names_in(server.disk.store()), testing::Not(Contains("1")));
}

TEST_P(Upgrades, RunsBeforeABootShareOneSnapshotAndEditsBetweenThemStay) {
  server.upgrade("2");
  write(server.root / "etc/hosts", "second");
  server.apt([&] { server.install("tool", "1"); });
  std::filesystem::remove(server.root / "etc/os-release");
  server.upgrade("3broken");
  EXPECT_THAT(server.snapshots(), ElementsAre("1 pending"));
  server.reboot();
  EXPECT_EQ(server.packages(), at_first);
  EXPECT_EQ(server.file("etc/hosts"), "second");
  EXPECT_FALSE(std::filesystem::exists(server.root / "etc/os-release"));
  EXPECT_FALSE(std::filesystem::exists(server.root / "etc/tool.conf"));
}

TEST_P(Upgrades, ANewerVersionThatPassesLiftsTheHold) {
  server.upgrade("2broken");
  server.reboot();
  pass("3");
  EXPECT_EQ(server.holds(), "");
  EXPECT_TRUE(server.state().undo->is_superseded);
}

TEST_P(Upgrades, ASecondFailureKeepsTheFirstHold) {
  for (const char* version : {"2broken", "3broken"}) {
    server.upgrade(version);
    server.reboot();
    EXPECT_EQ(server.packages(), at_first);
  }
  EXPECT_EQ(server.holds(), "app=2broken app=3broken");
}

TEST_P(Upgrades, APowerCutInDpkgIsUndoneAtOnceAndOnlyASecondOneHoldsItsVersions) {
  for (const char* holds : {"", "app=2"}) {
    kill_dpkg_at("2");
    EXPECT_THAT(server.reboot(), ElementsAre("1"));
    EXPECT_EQ(server.packages(), at_first);
    EXPECT_EQ(server.holds(), holds);
    EXPECT_THAT(server.history(),
                Contains(HasSubstr("undone: the machine went down before dpkg had finished")));
  }
}

TEST_P(Upgrades, ANewKernelThatMeetsAHalfInstalledRootHandsOverToTheOldOne) {
  kill_dpkg_at("2");
  server.install_kernel("2");
  EXPECT_THAT(server.reboot(), ElementsAre("2", "~snapshot-1"));
  EXPECT_EQ(server.packages(), at_first);
}

TEST_P(Upgrades, APowerCutAfterDpkgIsAnOrdinaryTrial) {
  begin();
  server.install("app", "2");
  EXPECT_THAT(server.reboot(), ElementsAre("1"));
  EXPECT_EQ(server.file("usr/bin/app"), "2");
  EXPECT_THAT(server.snapshots(), ElementsAre("1 kept"));
}

TEST_P(Upgrades, AnOlderSnapshotIsRestoredOnRequestWithEveryLaterEdit) {
  pass("2");
  write(server.root / "etc/hosts", "second");
  pass("3");
  write(server.root / "etc/motd", "third");
  server.with_snapshots([](Snapshots& snapshots) {
    const snapshot::Preview preview = snapshots.preview(1);
    ASSERT_EQ(preview.packages.size(), 1U);
    EXPECT_EQ(preview.packages[0].before + " to " + preview.packages[0].after, "3 to 1");
    EXPECT_THAT(preview.settings, ElementsAre("etc/app.conf"));
  });
  restore(1);
  EXPECT_THAT([&] { begin(); }, ThrowsMessage<Error>(HasSubstr("restore --cancel")));
  EXPECT_THAT(server.reboot(), ElementsAre("~snapshot-1"));
  EXPECT_EQ(server.packages(), at_first);
  EXPECT_EQ(server.file("etc/hosts") + server.file("etc/motd"), "secondthird");
}

TEST_P(Upgrades, ARequestCanBeWithdrawn) {
  pass("2");
  restore(1);
  server.with_snapshots([](Snapshots& snapshots) { snapshots.cancel_restore(); });
  EXPECT_THAT(server.reboot(), ElementsAre("1"));
  EXPECT_EQ(server.file("usr/bin/app"), "2");
}

TEST_P(Upgrades, ARestoreNeedsNoNvram) {
  pass("2");
  server.variables.faults.fail_from(1);
  restore(1);
  server.reboot();
  EXPECT_EQ(server.packages(), at_first);
}

TEST_P(Upgrades, AChangeByHandGoesBackWhole) {
  server.with_snapshots([](Snapshots& snapshots) { snapshots.begin(snapshot::Run::ByHand, "make install"); });
  write(server.root / "usr/local/bin/tool", "new");
  server.upgrade("2");
  write(server.root / "usr/bin/app", "broken");
  server.reboot();
  EXPECT_EQ(server.packages(), at_first);
  EXPECT_THAT(server.history().back(), HasSubstr("'make install' was undone"));
}

TEST_P(Upgrades, AnInnocentUpgradeIsPutBackAndGetsANewTrial) {
  server.apt([&] {
    server.install_kernel("2");
    server.install("app", "2");
  });
  const Listing upgraded = server.packages();
  write(server.root / "etc/hosts", "second");
  server.has_unrelated_failure = true;
  EXPECT_THAT(server.reboot(), ElementsAre("2", "2", "2", "1", "~snapshot-1"));
  EXPECT_EQ(server.packages(), upgraded);
  EXPECT_EQ(server.file("etc/hosts"), "second");
  EXPECT_EQ(server.holds(), "");
  EXPECT_FALSE(server.state().undo);
  EXPECT_THAT(server.snapshots(), ElementsAre("1 pending"));
  ASSERT_EQ(server.events.size(), 1U);
  EXPECT_THAT(server.events[0].messages, Contains(HasSubstr("'apt upgrade' is in place again")));

  for (int boot = 0; boot < 4; ++boot) EXPECT_THAT(server.reboot(), ElementsAre("1"));
  EXPECT_THAT(server.snapshots(), ElementsAre("1 pending"));
  server.has_unrelated_failure = false;
  EXPECT_THAT(server.reboot(), ElementsAre("1"));
  EXPECT_THAT(server.reboot(), ElementsAre("2"));
  EXPECT_THAT(server.entries(), ElementsAre("1", "2", "~snapshot-1"));
  EXPECT_EQ(server.packages(), upgraded);
}

TEST_P(Upgrades, WhatTheUserChangesOnTheRestoredSystemOutlivesThePuttingBack) {
  server.upgrade("2");
  server.has_unrelated_failure = true;
  while (!contains(server.run_loader(), "snapshot")) server.run_initramfs() && server.run_health_units();
  server.run_initramfs();
  write(server.root / "etc/hosts", "second");
  write(server.root / "etc/shadow", "root:second:1::::::\n");
  EXPECT_TRUE(server.run_health_units());
  EXPECT_EQ(server.file("usr/bin/app") + server.file("etc/hosts") + server.file("etc/shadow"),
            "2secondroot:second:1::::::\n");
}

TEST_P(Upgrades, AnAptRunBeforeTheVerdictLeavesAnInnocentUpgradeUndoneButNotHeld) {
  server.upgrade("2");
  server.has_unrelated_failure = true;
  while (!contains(server.run_loader(), "snapshot")) server.run_initramfs() && server.run_health_units();
  server.run_initramfs();
  server.apt([&] { server.install("tool", "1"); });
  EXPECT_TRUE(server.run_health_units());
  EXPECT_EQ(server.file("usr/bin/app") + server.file("usr/bin/tool"), "11");
  EXPECT_EQ(server.holds(), "");
}

TEST_P(Upgrades, OneThatMayHaveMetAnOutageIsHeldOnlyTheSecondTime) {
  server.has_outages = true;
  for (const char* holds : {"", "app=2"}) {
    server.upgrade("2");
    EXPECT_THAT(server.reboot(), ElementsAre("1", "1", "1", "~snapshot-" + decimal(*holds == 0 ? 1 : 3)));
    EXPECT_EQ(server.packages(), at_first);
    EXPECT_EQ(server.holds(), holds);
  }
}

TEST_P(Upgrades, AnUnrelatedFailureDoesNotCoverForABrokenUpgrade) {
  server.upgrade("2broken");
  server.has_unrelated_failure = true;
  EXPECT_THAT(server.reboot(), ElementsAre("1", "1", "1", "~snapshot-1"));
  EXPECT_EQ(server.packages(), at_first);
  EXPECT_EQ(server.holds(), "app=2broken");
}

TEST_P(Upgrades, AnAptRunAtEachBootGivesAFailingTrialNoNewTries) {
  server.upgrade("2broken");
  for (int i = 0; i < 3; ++i) {
    server.run_loader();
    server.run_initramfs();
    server.apt([] {});
    EXPECT_FALSE(server.run_health_units());
  }
  EXPECT_THAT(server.reboot(), ElementsAre("~snapshot-1"));
}

TEST_P(Upgrades, ARunDuringAGoodTrialIsJudgedByTheNextBoot) {
  server.upgrade("2");
  server.run_loader();
  server.run_initramfs();
  server.upgrade("3broken");
  write(server.root / "usr/bin/app", "2, which is still running");
  EXPECT_TRUE(server.run_health_units());
  write(server.root / "usr/bin/app", "3broken");
  server.maintain();
  EXPECT_EQ(server.reboot().back(), "~snapshot-1");
  EXPECT_EQ(server.packages(), at_first);
}

TEST_P(Upgrades, TheSavedDefaultLeavesTheSnapshotAgain) {
  write(server.esp / "loader/loader.conf", "default @saved\n");
  server.upgrade("2broken");
  server.reboot();
  EXPECT_THAT(server.reboot(), ElementsAre("1"));
}

TEST_P(Upgrades, WithCountAlwaysALaterFaultGoesBackToTheLastGoodSnapshot) {
  write(server.esp / "loader/tallyboot.conf", "count-always yes\n");
  pass("2");
  pass("3");
  write(server.root / "usr/bin/app", "broken");
  EXPECT_THAT(server.reboot(), ElementsAre("1", "1", "1", "~snapshot-2"));
  EXPECT_EQ(server.file("usr/bin/app"), "2");
  EXPECT_THAT(server.reboot(), ElementsAre("1"));
}

TEST_P(Upgrades, AnInitramfsWithoutTheAgentIsBuiltAgainOnce) {
  std::filesystem::remove(server.root / snapshot::kAgentRanMark);
  server.with_snapshots([](Snapshots& snapshots) { snapshots.provide_agent(); });
  server.upgrade("2broken");
  EXPECT_EQ(server.initramfs_builds, 2U);
  EXPECT_EQ(server.reboot().back(), "~snapshot-1");
  EXPECT_EQ(read(server.boot / "initrd.img-1"), "initrd 2");
  EXPECT_THAT(server.reboot(), ElementsAre("1"));
}

TEST_P(Upgrades, AFillingDiskTakesOldSnapshotsButNeverTheLastGoodOne) {
  server.settings.keep = 9;
  for (const char* version : {"2", "3", "4"}) pass(version);
  server.disk.snapshot_bytes = CopiedSubvolumes::kTotalBytes / 100 * 15;
  server.maintain();
  EXPECT_THAT(server.snapshots(), ElementsAre("2 kept", "3 kept"));
  server.disk.free_bytes = 0;
  server.maintain();
  EXPECT_THAT(server.snapshots(), ElementsAre("3 kept"));
  EXPECT_THAT([&] { server.with_snapshots([](Snapshots& snapshots) { snapshots.remove(3); }); },
              ThrowsMessage<Error>(HasSubstr("last good")));
  EXPECT_THAT([&] { begin(); }, ThrowsMessage<Error>(HasSubstr("the root has 0 MiB free")));
  EXPECT_THAT(server.entries(), ElementsAre("1", "~snapshot-3"));
}

TEST_P(Upgrades, TheFailedRootGoesOnlyWhenTheDiskIsFull) {
  server.disk.free_bytes = CopiedSubvolumes::kTotalBytes / 20;
  server.upgrade("2broken");
  server.reboot();
  EXPECT_THAT(server.snapshots(), ElementsAre("1 kept", "2 failed"));
  server.disk.free_bytes = 0;
  server.maintain();
  EXPECT_THAT(server.snapshots(), ElementsAre("1 kept"));
}

TEST_P(Upgrades, ARestoreThatCannotGoOnCanBeGivenUp) {
  pass("2");
  restore(1);
  server.disk.fails = true;
  server.run_loader();
  EXPECT_THROW(server.run_initramfs(), Error);
  server.disk.fails = false;
  EXPECT_THAT([&] { begin(); }, ThrowsMessage<Error>(HasSubstr("has stopped (cannot make the snapshot)")));
  server.with_snapshots([](Snapshots& snapshots) { snapshots.cancel_restore(); });
  pass("3");
}

TEST_P(Upgrades, WithdrawingLeavesAnEntryThatIsKnownToBoot) {
  const auto withdraw = [&] { server.with_snapshots([](Snapshots& snapshots) { snapshots.withdraw(); }); };
  server.apt([&] { server.install_kernel("2dead"); });
  for (const std::string& name : server.entries()) {
    if (name.starts_with("1+")) must_run({"find", server.esp, "-name", "os-" + name + ".*", "-delete"});
  }
  std::filesystem::rename(server.root / "usr/lib/modules/1", server.root / "modules");
  EXPECT_THAT(withdraw, ThrowsMessage<Error>(HasSubstr("the only entry that is known to boot")));
  std::filesystem::rename(server.root / "modules", server.root / "usr/lib/modules/1");
  withdraw();
  EXPECT_THAT(server.reboot(), ElementsAre("2dead", "2dead", "2dead", "1"));
}

TEST_P(Upgrades, ASnapshotThatFailsStopsTheRunAndLeavesNoTrial) {
  server.disk.fails = true;
  EXPECT_THROW(begin(), Error);
  server.maintain();
  EXPECT_THAT(server.entries(), ElementsAre("1"));
  EXPECT_THAT(server.snapshots(), IsEmpty());
}

TEST_P(Upgrades, WithdrawingLeavesTheEspAsItWas) {
  Listing before = list_tree(server.esp);
  server.upgrade("2");
  server.with_snapshots([](Snapshots& snapshots) { snapshots.withdraw(); });
  snapshot::Store::destroy(server.disk);
  Listing after = list_tree(server.esp);
  std::erase_if(
      after, [&](const auto& item) { return item.second == "<directory>" && !before.contains(item.first); });
  for (Listing* listing : {&before, &after}) listing->erase("loader/renaming");
  EXPECT_EQ(after, before);
  EXPECT_FALSE(snapshot::Store::exists(server.disk));
}

INSTANTIATE_TEST_SUITE_P(Layouts, Upgrades, testing::Values(Layout{}, Layout{Image::Unified, true}),
                         [](const auto& run) {
                           return run.param.has_separate_boot ? "UkiAndBoot" : "Entries";
                         });

}  // namespace
}  // namespace tally::test
