// What happens to an application's data, and to a root that breaks after its commit.
#include "test/engine/rules.hpp"
#include "userspace/update/engine/every_boot.hpp"
#include "userspace/update/engine/factory_reset.hpp"

namespace tally::test {
namespace {

using testing::ElementsAre;
using testing::HasSubstr;
using testing::IsEmpty;
using testing::ThrowsMessage;

class AppData : public Policy {
 protected:
  AppData() : Policy(FakeDevice::with_data()) { release("1", {{Kind::Rootfs, "1"}}); }

  void roll_back(update::Data data) {
    device.engine()->rollback(update::RebootMode::Auto, data).value();
    device.settle();
  }
  Strings copies() { return names_below("/var/.tallyboot-app"); }
};

TEST_F(AppData, TheFailedCopyStaysUntilTheNextCommit) {
  release("2", {{Kind::Rootfs, "sick"}});
  EXPECT_EQ(device.data(), "1");
  EXPECT_EQ(device.files.get("/var/.tallyboot-app/failed/table"), "1 sick");
  EXPECT_EQ(device.files.get("/var/state/update/checkpoints"),
            read(project_path("test/samples/checkpoints-v1")));
  release("3", {{Kind::Rootfs, "3"}});
  EXPECT_THAT(copies(), ElementsAre(HasSubstr("release-")));
  release("4", {{Kind::Rootfs, "4"}});
  EXPECT_EQ(device.files.get("/var/.tallyboot-app/" + copies().at(0) + "/table"), "1 3");
  EXPECT_EQ(copies().size(), 1U);
}

TEST_F(AppData, ARollbackKeepsThePresentDataUnlessItIsAskedNotTo) {
  release("2", {{Kind::Rootfs, "2"}});
  roll_back(update::Data::Stays);
  EXPECT_EQ(device.data(), "1 2 1");
  release("3", {{Kind::Rootfs, "3"}});
  roll_back(update::Data::GoesBack);
  EXPECT_EQ(device.data(), "1 2 1");
  EXPECT_EQ(device.files.get("/var/.tallyboot-app/" + copies().at(0) + "/table"), "1 2 1 3");
}

TEST_F(AppData, WithoutACopyThereIsNoRollbackOfTheData) {
  release("2", {{Kind::Rootfs, "2"}});
  device.files.drop("/var/.tallyboot-app");
  EXPECT_THAT([&] { roll_back(update::Data::GoesBack); },
              ThrowsMessage<Error>(HasSubstr("no checkpoint holds the data of release 1")));
}

TEST_F(AppData, WhatCannotBeCopiedIsRefusedFirst) {
  device.publish("2", {{Kind::Rootfs, "2"}});
  const auto refusal_for = [&](const char* path) {
    device.device.settings.root_checkpoint = {path};
    return refusal("2");
  };
  EXPECT_THAT(refusal_for("/var/app/table"), HasSubstr("is a file"));
  EXPECT_THAT(refusal_for("/esp"), HasSubstr("is the top of a file system"));
  device.files.put("/var/app/large", std::string(size_t{2} << 20, 'x'));
  device.files.put("/var/spare", std::string(size_t{1} << 20, 'x'));
  device.files.fill_up("/var");
  device.files.drop("/var/spare");
  EXPECT_THAT(refusal_for("/var/app"), HasSubstr("make room"));
}

TEST_F(AppData, AReleaseWhoseCopyFailsNeverStarts) {
  device.files.before_change = [](const Path& path) {
    if (contains(path.native(), "scratch/")) throw Error("I/O error");
  };
  device.on_open = [](const std::string& version) { EXPECT_EQ(version, "1"); };
  EXPECT_THAT(release("2", {{Kind::Rootfs, "2"}}),
              HasSubstr("failed, and was reverted: no checkpoint: I/O error"));
}

TEST_F(AppData, AResetSurvivesACrashAtEveryPoint) {
  release("2", {{Kind::Rootfs, "2"}}, [](update::Manifest& manifest) { manifest.release.epoch = 5; });
  device.files.put("/var/app/index/licence", "mine");
  device.device.settings.keep_on_reset = {"/var/app/index/licence"};
  std::vector<FakeFileSystem> remains;
  device.files.before_change = [&](const Path&) {
    for (const Crash crash : kCrashes) remains.push_back(device.files.after(crash));
  };
  request_factory_reset(device.device, device.journal());
  EXPECT_THAT(find_drift(device.device, device.journal()), ElementsAre(HasSubstr("reset --cancel")));
  boot_again();
  std::map<std::string, size_t> endings;
  for (FakeFileSystem& files : remains) {
    FakeDevice after(std::move(files));
    after.cut_power();
    after.settle();
    ++endings[after.data()];
    EXPECT_EQ(after.files.exists("/var/.tallyboot-app"), after.data() == "1 2");
    EXPECT_EQ(after.files.get("/var/app/index/licence"), "mine");
    EXPECT_EQ(after.journal().epoch, 5U);
    EXPECT_EQ(after.versions({Kind::Rootfs})[Kind::Rootfs], "2");
  }
  EXPECT_THAT(endings, ElementsAre(testing::Key("1 2"), testing::Key("2")));
  std::cout << "note: a reset: " << remains.size() << " crashes\n";
}

TEST_F(AppData, AResetKeepsWhatTheNextUpdateNeeds) {
  update::Settings& settings = device.device.settings;
  settings.decryption_key = "/var/app/keys/device.pem";
  settings.server.target_token_file = "/var/app/token";
  settings.server.http.key_file = "/var/app/keys/tls.pem";
  for (const char* name : {"keys/device.pem", "token", "keys/tls.pem", "keys/other"})
    device.files.put(Path("/var/app") / name, "secret");
  request_factory_reset(device.device, device.journal());
  boot_again();
  EXPECT_THAT(names_below("/var/app/keys"), ElementsAre("device.pem", "tls.pem"));
  EXPECT_EQ(device.files.get("/var/app/token"), "secret");
}

TEST_F(AppData, AResetWaitsUntilTheServersSettingsCanBeRead) {
  device.device.settings.server.fault = Error("'url' is a list");
  EXPECT_THAT([&] { request_factory_reset(device.device, device.journal()); },
              ThrowsMessage<Error>(HasSubstr("the server's credentials could be lost")));
  EXPECT_THAT(find_drift(device.device, device.journal()), IsEmpty());
}

TEST_F(Policy, AResetNeedsARootImageAndNoReleaseUnderWay) {
  const auto reset = [&] { request_factory_reset(device.device, device.journal()); };
  EXPECT_THAT(reset, ThrowsMessage<Error>(HasSubstr("the root is no image")));
  release("1", {{Kind::Rootfs, "1"}});
  device.files.drop("/run/tallyboot/agent");
  EXPECT_THAT(reset, ThrowsMessage<Error>(HasSubstr("initramfs lacks 'reset'")));
  device.publish("2", {{Kind::Rootfs, "2"}});
  device.install("2", {update::Goal::Prepared});
  EXPECT_THAT(reset, ThrowsMessage<Error>(HasSubstr("release 2 is under way")));
}

TEST_F(Policy, RequireVerityRulesOutWhatIsNotVerified) {
  device.device.settings.root.requires_verity = true;
  device.publish("1", {{Kind::Rootfs, "1"}});
  EXPECT_THAT(refusal("1"), HasSubstr("release the root with verity = true"));
  for (const Kind kind : {Kind::Module, Kind::Service, Kind::Config}) {
    device.publish(kKindWords[kind], {{kind, "1"}});
    EXPECT_THAT(refusal(kKindWords[kind]), HasSubstr("require_verity rules out"));
  }
}

TEST_F(Policy, RequireVerityStartsNoServiceThatTheJournalNames) {
  release("1", {{Kind::Service, "1"}});
  device.device.settings.root.requires_verity = true;
  boot_again();
  EXPECT_EQ(running(Kind::Service), "");
}

TEST_F(Policy, ARootThatThisInitramfsCouldNotMountIsRefused) {
  device.publish("1", {{Kind::Rootfs, "1"}},
                 [](auto& manifest) { manifest.release.components[0].fields["format"] = "erofs"; });
  EXPECT_THAT(refusal("1"), HasSubstr("this boot's initramfs lacks 'erofs'; release a kernel"));
}

class BrokenRoots : public Policy {
 protected:
  void damage_the_root() {
    update::RootDirectory roots(device.files, "/var/state");
    device.files.put(roots.image(roots.read().current.back()), "hsqs?");
    roots.set(update::Flag::Watched);
  }
  std::string last_revert() { return describe(*device.journal().last_revert()); }
};

TEST_F(BrokenRoots, AChangedBlockLeadsToTheKeptReleaseWithItsKernel) {
  for (const char* version : {"1", "2"})
    release(version, all_at({Kind::Service, Kind::Rootfs, Kind::Entry}, version));
  damage_the_root();
  device.on_boot = [&] {
    EXPECT_EQ(running(Kind::Entry) + running(Kind::Rootfs) + running(Kind::Service), "111");
  };
  boot_again();
  EXPECT_EQ(device.journal().installed().version, "1");
  EXPECT_THAT(last_revert(),
              HasSubstr("release 2 failed, and was reverted: after its commit, a block of image"));
  boot_again();
  EXPECT_THAT(find_drift(device.device, device.journal()), IsEmpty());
  EXPECT_THAT(refusal("2"), HasSubstr("failed before"));
  device.on_boot = [] {};
  device.install("2", {.force = update::Force::EvenIfFailed});
  device.settle();
  EXPECT_EQ(running(Kind::Rootfs), "2");
}

TEST_F(BrokenRoots, WithCountAlwaysTheLastTryGoesToTheKeptRoot) {
  for (const char* version : {"1", "2"}) release(version, {{Kind::Rootfs, version}});
  for (const char* name : {"a+2-1.conf", "a+1-2.conf", "a+0-3.conf"}) {
    EXPECT_EQ(running(Kind::Rootfs), "2");
    device.tries = EntryName::parse(name).counter;
    boot_again();
  }
  EXPECT_EQ(running(Kind::Rootfs), "1");
  EXPECT_THAT(last_revert(), HasSubstr("its boots no longer pass the health checks"));
  boot_again();
  EXPECT_EQ(running(Kind::Rootfs), "1");
}

TEST_F(BrokenRoots, TheLastTryOfANewKernelSaysNothingAboutTheRoot) {
  for (const char* version : {"1", "2"}) release(version, {{Kind::Rootfs, version}});
  device.tries = EntryName::parse("a+0-3.conf").counter;
  release("3", {{Kind::Entry, "3"}});
  EXPECT_EQ(running(Kind::Rootfs), "2");
}

TEST_F(BrokenRoots, IfTheKeptRootFailsTooNoReleaseIsBlamed) {
  for (const char* version : {"1", "2"}) release(version, {{Kind::Rootfs, version}});
  damage_the_root();
  device.files.put("/var/mcu", "sick");
  boot_again();
  EXPECT_EQ(running(Kind::Rootfs), "1");
  EXPECT_EQ(device.journal().last_revert(), nullptr);
  EXPECT_THAT(find_drift(device.device, device.journal()), ElementsAre(HasSubstr("a block of image")));
  device.files.put("/var/mcu", "0");
  release("3", {{Kind::Rootfs, "3"}});
  damage_the_root();
  boot_again();
  EXPECT_EQ(running(Kind::Rootfs), "1");
}

TEST_F(BrokenRoots, TheWayBackSurvivesACrashAtEveryPoint) {
  for (const char* version : {"1", "2"}) release(version, all_at({Kind::Rootfs, Kind::Entry}, version));
  damage_the_root();
  std::vector<FakeFileSystem> remains;
  device.files.before_change = [&](const Path&) {
    for (const Crash crash : {Crash::CutKeepingAll, Crash::CutKeepingSynced})
      remains.push_back(device.files.after(crash));
  };
  boot_again();
  for (FakeFileSystem& files : remains) {
    FakeDevice after(std::move(files));
    after.settle();
    ASSERT_EQ(after.versions({Kind::Rootfs})[Kind::Rootfs], "1") << testing::PrintToString(after.messages);
  }
}

}  // namespace
}  // namespace tally::test
