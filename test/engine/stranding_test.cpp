// Mishaps after which a device must still take the release, or the next one, with nobody's help.
#include "test/engine/rules.hpp"
#include "userspace/update/model/version_order.hpp"

namespace tally::test {
namespace {

using testing::ElementsAre;
using testing::HasSubstr;
using update::Force;

Versions kernel_and_root(const std::string& version) {
  return all_at({Kind::Rootfs, Kind::Entry}, version);
}

TEST_F(Policy, ARollbackOfTheFirstKernelGoesBackToTheFactoryEntryAndItsRoot) {
  release("1", {{Kind::Rootfs, "1"}});
  release("2", kernel_and_root("2"));
  device.engine()->rollback(update::RebootMode::Auto).value();
  device.settle();
  EXPECT_EQ(device.ending(), "release 1 is committed");
  boot_again();
  EXPECT_EQ(device.versions({Kind::Rootfs, Kind::Entry}),
            (Versions{{Kind::Rootfs, "1"}, {Kind::Entry, "0"}}));
  EXPECT_THAT(names_below("/esp/loader/entries"), ElementsAre("factory.conf"));
  EXPECT_EQ(release("3", kernel_and_root("3")), "release 3 is committed");
}

TEST_F(Policy, AFactoryEntryThatFailsItsTrialLeavesTheKernelInPlace) {
  release("1", {{Kind::Rootfs, "1"}});
  release("2", kernel_and_root("2"));
  for (const char* fault : {"sick", "dead"}) {
    device.files.put("/esp/linux", fault);
    device.engine()->rollback(update::RebootMode::Auto).value();
    device.settle();
    EXPECT_THAT(device.ending(), HasSubstr("release 1 failed"));
    EXPECT_EQ(device.versions({Kind::Rootfs, Kind::Entry}), kernel_and_root("2"));
  }
  device.files.drop("/esp/loader/entries/factory.conf");
  EXPECT_THAT([&] { (void)device.engine()->rollback(update::RebootMode::Auto); },
              testing::ThrowsMessage<Error>(HasSubstr("the entry that it ran on is gone")));
}

TEST_F(Policy, APowerCutAnywhereInARollbackToTheFactoryEntryLeavesAKernelWithItsOwnRoot) {
  release("1", {{Kind::Rootfs, "1"}});
  release("2", kernel_and_root("2"));
  std::vector<FakeFileSystem> cuts;
  device.files.before_change = [&](const Path&) {
    cuts.push_back(device.files.after(Crash::CutKeepingSynced));
  };
  device.engine()->rollback(update::RebootMode::Auto).value();
  device.settle();
  ASSERT_GT(cuts.size(), 100U);
  for (const FakeFileSystem& cut : cuts) {
    FakeDevice after(cut);
    after.settle();
    after.cut_power();
    after.settle();
    const bool is_back = after.journal().installed().version == "1";
    ASSERT_EQ(after.versions({Kind::Rootfs, Kind::Entry}),
              is_back ? (Versions{{Kind::Rootfs, "1"}, {Kind::Entry, "0"}}) : kernel_and_root("2"));
  }
}

TEST_F(Policy, ARootWithoutAKernelGetsAsManyTriesAsAKernel) {
  for (const size_t cuts : {1U, 2U, 3U}) {
    const std::string version = decimal(cuts);
    size_t trials = 0;
    device.on_boot = [&] {
      if (running(Kind::Rootfs) == version && ++trials <= cuts) device.files.put("/run/reboot", "hang");
    };
    EXPECT_THAT(release(version, {{Kind::Rootfs, version}}),
                HasSubstr(cuts < 3 ? "is committed" : "never reported back"));
    EXPECT_EQ(trials, std::min<size_t>(cuts + 1, 3));
  }
}

TEST_F(Policy, ADiskThatIsFullAtAnyMomentCancelsTheReleaseAndAPollTakesItLater) {
  const Kinds kinds{Kind::Module, Kind::Service, Kind::Rootfs, Kind::Entry};
  device.publish("1", all_at(kinds, "1"));
  for (const Path top : {"/esp", "/var"}) {
    size_t cancelled = 0;
    for (size_t moment = 0, changes = 0, all_changes = 0; moment <= all_changes; moment += 3) {
      FakeDevice own(device.files.after(Crash::Kill));
      changes = 0;
      own.files.before_change = [&](const Path&) {
        if (++changes == moment) own.files.fill_up(top);
      };
      try {
        own.install("1", {.force = Force::None});
      } catch (const Error& error) {
        EXPECT_EQ(error.code(), ErrorCode::NoSpace) << error.what();
      }
      own.files.before_change = [](const Path&) {};
      all_changes = std::max(all_changes, changes);
      own.files.make_room();
      own.settle();
      if (!own.journal().history.empty() && contains(own.ending(), "was cancelled")) ++cancelled;
      own.install("1", {.force = Force::None});
      own.settle();
      ASSERT_EQ(own.versions(kinds), all_at(kinds, "1")) << top << moment;
    }
    EXPECT_GT(cancelled, 0U) << top;
  }
}

TEST_F(Policy, AReleaseThatFillsTheDiskWheneverItRunsFailsTheSecondTime) {
  device.publish("1", {{Kind::Module, "1"}});
  bool is_full = false;
  device.files.before_change = [&](const Path& path) {
    if (path == "/run/health") is_full = true;
    if (!is_full || path.filename() != ".new-journal") return;
    // The journal's write is tried twice, the second time with its reserve.
    is_full = device.files.exists("/var/state/update/reserve");
    throw Error(ErrorCode::NoSpace, "No space left on device");
  };
  for (const char* ending : {"was cancelled", "failed"}) {
    device.install("1", {.force = Force::None});
    EXPECT_THAT(device.ending(), HasSubstr(ending));
  }
}

TEST_F(Policy, ARootThatCouldNeverPollAgainIsNotCommitted) {
  device.publish("1", {{Kind::Rootfs, "1"}});
  device.install("1", {.owner = update::Owner::Poll});
  device.on_boot = [&] {
    device.device.settings.server.fault =
        running(Kind::Rootfs) == "1" ? std::optional(Error("unknown key")) : std::nullopt;
  };
  device.settle();
  EXPECT_EQ(device.ending(), "release 1 failed, and was reverted: unknown key");
}

TEST_F(Policy, AnIncrementThatDoesNotFitGivesWayToItsFullImage) {
  const auto publish_increment = [&](const std::string& version, const std::string& base) {
    Json full;
    device.publish(version, {{Kind::Rootfs, version}}, [&](update::Manifest& manifest) {
      full = Json(manifest.release.components[0]).at("files").at(0);
    });
    device.publish(version, {{Kind::Rootfs, "changes to " + version}}, [&](update::Manifest& manifest) {
      manifest.release.components[0].fields = {
          {"root", full.at("sha256")}, {"base", update::digest_of("hsqs" + base)}, {"full", full}};
    });
    device.install(version, {.force = Force::None});
    device.settle();
    return running(Kind::Rootfs);
  };
  release("1", {{Kind::Rootfs, "1"}});
  EXPECT_EQ(publish_increment("3", "2"), "3");
  EXPECT_EQ(publish_increment("4", "3"), "changes to 4");
  device.files.put("/var/state/rootfs/images/" + update::digest_of("hsqs3") + ".squashfs", "rot");
  EXPECT_EQ(publish_increment("5", "4"), "5");
}

TEST_F(Policy, AForcedInstallRepairsADamagedImage) {
  for (const char* version : {"1", "2"}) release(version, {{Kind::Rootfs, version}});
  const auto damage = [&](const std::string& version) {
    device.files.put("/var/state/rootfs/images/" + update::digest_of("hsqs" + version) + ".squashfs", "rot");
  };
  damage("2");
  boot_again();
  ASSERT_EQ(running(Kind::Rootfs), "1");
  device.install("2", {.force = Force::EvenIfFailed});
  boot_again();
  EXPECT_EQ(running(Kind::Rootfs), "2");

  damage("1");
  device.install("1");
  device.settle();
  EXPECT_EQ(device.ending(), "release 1 is committed");
}

TEST_F(Slots, ASpareThatCouldNotTakeACopyIsRefused) {
  device.files.put("/dev/a", device.files.get("/dev/a") + "and more");
  device.publish("1", {{Kind::Partition, "1"}});
  EXPECT_THAT(refusal("1"), HasSubstr("/dev/b is smaller than /dev/a"));
}

TEST_F(Policy, APollTakesTheReleaseAfterItsCandidate) {
  release("2.0.0-rc1", {{Kind::Module, "1"}});
  device.publish("2.0.0", {{Kind::Module, "2"}});
  EXPECT_EQ(device.install("2.0.0", {.force = Force::None}), update::Outcome::Committed);
}

TEST(ReleaseOrder, IsWhatPublishersMean) {
  const std::vector<Strings> rows{
      {"1.9",        "2.0-dev1",   "2.0.0a1",   "2.0.0-alpha.2", "2.0-beta", "2.0b2", "2.0.0-beta.11",
       "2.0.0~pre1", "v2.0.0-RC1", "2.0.0.rc2", "2.0.0rc10",     "2.0",      "2.0.0", "2.0.0+7",
       "2.0.0+10",   "2.0.0-1",    "2.0.0-2",   "v2.0.1",        "2.1",      "10.0"},
      {"1.1.1", "1.1.1a", "1.1.1b", "1.1.2"},
      {"1.2", "1.2-a1b2c3d", "1.2-b17", "1.2-hotfix1", "1.2-hotfix2", "1.2.1"},
      {"2026.09-SNAPSHOT", "2026.09", "2026.10"},
      {"devbox-1", "devbox-2-rc1", "devbox-2"}};
  for (const Strings& row : rows) {
    for (size_t i = 0; i < row.size(); ++i) {
      for (size_t j = 0; j < row.size(); ++j)
        EXPECT_TRUE(update::compare_releases(row[i], row[j]) == (i <=> j)) << row[i] << " and " << row[j];
    }
  }
}

}  // namespace
}  // namespace tally::test
