// A power cut before each change that a snapshot, a restore or the pruning makes.
#include <gmock/gmock.h>

#include "test/snapshot/crash_points.hpp"
#include "test/snapshot/server.hpp"
#include "userspace/packages/agent.hpp"

namespace tally::test {
namespace {

class SnapshotCrashes : public testing::TestWithParam<Layout> {
 protected:
  using Step = std::function<void(Server&)>;
  enum class Fault { PowerCut, FullDisk };

  // Calls `check` on a copy of the server for each point at which `step` can be cut short, and for its end.
  void sweep(const Step& step, const Step& check, Fault fault = Fault::PowerCut) {
    size_t nth = 0;
    for (bool was_cut = true; was_cut && !HasFailure();) {
      SCOPED_TRACE(format_text("a cut before change {}", ++nth));
      Server copy(server);
      const auto is_full = [&] { return exists(copy.disk.store() / "reserve"); };
      was_cut = fault == Fault::PowerCut ? cut_power_at(nth, [&] { step(copy); })
                                         : fill_disk_at(nth, is_full, [&] { step(copy); });
      EXPECT_NO_THROW(check(copy));
    }
    EXPECT_GT(nth, 5U);
    std::cout << "note: " << nth << " crash points\n";
  }

  void break_it() {
    server.apt([&] {
      server.install_kernel("2");
      server.install("app", "2broken", {{"usr/share/app/new", "new"}});
      write(server.root / "etc/passwd", "app:x:99:99::/:/bin/false\n");
    });
    write(server.root / "etc/hosts", "second");
    write(server.root / "etc/own/file", "second");
    write(server.root / "home/user/letter", "second");
    write(server.root / "etc/shadow", "root:second:1::::::\n");
  }

  void fail_until_the_snapshots_entry() {
    while (!contains(server.run_loader(), "snapshot")) {
      server.run_initramfs();
      server.run_health_units();
    }
  }

  Step is_restored = [this](Server& copy) {
    copy.reboot();
    EXPECT_EQ(copy.packages(), at_first);
    EXPECT_EQ(copy.file("etc/hosts") + copy.file("etc/own/file") + copy.file("home/user/letter"),
              "secondsecondsecond");
    EXPECT_EQ(copy.file("etc/shadow"), "root:second:1::::::\n");
    EXPECT_EQ(copy.file("etc/passwd"), "app:x:99:99::/:/bin/false\nroot:x:0:0::/root:/bin/sh\n");
    EXPECT_EQ(copy.holds(), "app=2broken linux-2=1");
    EXPECT_THAT(copy.history(),
                testing::Contains(testing::HasSubstr("was undone: the boot failed: app.service")));
    EXPECT_THAT(copy.snapshots(), testing::ElementsAre("1 kept", "2 failed"));
    EXPECT_THAT(copy.reboot(), testing::ElementsAre("1"));
  };

  Server server{GetParam()};
  const Listing at_first = server.packages();
};

TEST_P(SnapshotCrashes, InTheHooks) {
  sweep([](Server& copy) { copy.apt([] {}); },
        [&](Server& copy) {
          EXPECT_THAT(copy.reboot(), testing::ElementsAre("1"));
          copy.upgrade("2broken");
          copy.reboot();
          EXPECT_EQ(copy.packages(), at_first);
        });
}

TEST_P(SnapshotCrashes, WhileAnInnocentUpgradeIsPutBack) {
  server.upgrade("2");
  const Listing upgraded = server.packages();
  server.has_unrelated_failure = true;
  fail_until_the_snapshots_entry();
  server.run_initramfs();
  write(server.root / "etc/hosts", "second");
  sweep([](Server& copy) { copy.run_health_units(); },
        [&](Server& copy) {
          copy.reboot();
          EXPECT_THAT(copy.packages(), testing::AnyOf(at_first, upgraded));
          EXPECT_EQ(copy.file("etc/hosts"), "second");
          EXPECT_EQ(copy.holds(), "");
        });
}

TEST_P(SnapshotCrashes, InTheRestore) {
  break_it();
  fail_until_the_snapshots_entry();
  sweep([](Server& copy) { copy.run_initramfs(); }, is_restored);
}

TEST_P(SnapshotCrashes, OnADiskThatFillsUpInTheRestore) {
  break_it();
  fail_until_the_snapshots_entry();
  // On a machine, /run is on no disk.
  write(server.root / snapshot::kAgentRanMark, "");
  sweep([](Server& copy) { copy.run_initramfs(); },
        [&](Server& copy) {
          EXPECT_EQ(copy.state().restore.value().phase, snapshot::Restore::Phase::Copied);
          is_restored(copy);
        },
        Fault::FullDisk);
}

TEST_P(SnapshotCrashes, OnAFullDiskThePruningStillWorks) {
  for (const char* version : {"2", "3"}) {
    server.upgrade(version);
    server.reboot();
  }
  server.disk.snapshot_bytes = server.disk.free_bytes / 2;
  EXPECT_TRUE(fill_disk_at(
      2, [&] { return exists(server.disk.store() / "reserve"); },
      [&] { snapshot::Store(server.disk).make_room(snapshot::kLeastFreeBytes); }));
  EXPECT_THAT(server.snapshots(), testing::ElementsAre("2 kept"));
}

TEST_P(SnapshotCrashes, InEveryAttemptAtTheRestore) {
  break_it();
  fail_until_the_snapshots_entry();
  for (size_t nth = 1; cut_power_at(nth, [&] { server.run_initramfs(); }); ++nth) server.run_loader();
  is_restored(server);
}

TEST_P(SnapshotCrashes, AfterTheRestore) {
  break_it();
  fail_until_the_snapshots_entry();
  server.run_initramfs();
  sweep([](Server& copy) { copy.maintain(); }, is_restored);
}

TEST_P(SnapshotCrashes, InThePruning) {
  server.settings.keep = 1;
  server.upgrade("2");
  server.reboot();
  const Listing last_good = server.packages();
  server.upgrade("3");
  write(server.root / "etc/hosts", "second");
  server.apt([] {});
  server.run_loader();
  server.run_initramfs();
  server.run_health_units();
  sweep([](Server& copy) { copy.maintain(); },
        [&](Server& copy) {
          EXPECT_THAT(copy.reboot(), testing::ElementsAre("1"));
          EXPECT_THAT(copy.entries(), testing::ElementsAre("1", "~snapshot-2"));
          copy.with_snapshots(
              [](snapshot::Snapshots& snapshots) { snapshots.request_restore(2, "it was asked for"); });
          copy.reboot();
          EXPECT_EQ(copy.packages(), last_good);
          EXPECT_EQ(copy.file("etc/hosts"), "second");
        });
}

INSTANTIATE_TEST_SUITE_P(Layouts, SnapshotCrashes, testing::Values(Layout{}, Layout{Image::Unified, true}),
                         [](const auto& run) {
                           return run.param.has_separate_boot ? "UkiAndBoot" : "Entries";
                         });

}  // namespace
}  // namespace tally::test
