// What the engine decides, one rule at a time.
#include "test/engine/rules.hpp"
#include "userspace/esp/partition/boot_options.hpp"
#include "userspace/update/engine/every_boot.hpp"

namespace tally::test {
namespace {

using testing::Contains;
using testing::ElementsAre;
using testing::HasSubstr;
using testing::IsEmpty;
using update::Goal;
using update::Outcome;
using update::RebootMode;

TEST_F(Policy, NoAlteredOrMissingByteOfABundleGetsIn) {
  device.publish("1", all_at({Kind::Module, Kind::Service, Kind::Entry}, "1"));
  size_t tried = 0;
  for (const Path& file : device.files.list("/bundles/1")) {
    const std::string whole = device.files.get(file);
    for (size_t at = 0; at < whole.size(); ++at, ++tried) {
      std::string altered = whole;
      altered[at] = static_cast<char>(altered[at] ^ (1 << at % 8));
      for (const std::string& bytes : {altered, whole.substr(0, at), whole + whole[at]}) {
        device.files.put(file, bytes);
        ASSERT_THAT(refusal("1"), HasSubstr("/bundles/1")) << file << at;
      }
    }
    device.files.put(file, whole);
  }
  EXPECT_GT(tried, 2000U);
  EXPECT_EQ(device.install("1"), Outcome::Rebooting);
}

TEST_F(Policy, ASignedNameStillCannotLeaveItsDirectory) {
  for (const std::string name : {"../x", "/x", "..", "a/b", "", ".", "a\nb"}) {
    const std::vector<std::function<void(update::ComponentSpec&)>> edits{
        [&](update::ComponentSpec& spec) { spec.name = name; },
        [&](update::ComponentSpec& spec) { spec.fields["module"] = name; },
        [&](update::ComponentSpec& spec) { spec.files[0].name = name; },
        [&](update::ComponentSpec& spec) { spec.files[0].packed_digest = name; }};
    for (const auto& edit : edits) {
      device.publish("1", {{Kind::Module, "1"}},
                     [&](auto& manifest) { edit(manifest.release.components[0]); });
      EXPECT_THAT(refusal("1"), testing::StartsWith("/bundles/1: ")) << name;
    }
  }
}

TEST_F(Policy, APayloadCannotUnpackBeyondItsDeclaredSize) {
  const auto understate = [](auto& manifest) { manifest.release.components[0].files[0].size = 10; };
  EXPECT_THAT(release("1", {{Kind::Module, std::string(1000000, 'x')}}, understate),
              HasSubstr("more than its declared size"));
  EXPECT_THAT(device.module_calls, testing::Not(Contains("ArtifactInstall")));
}

TEST_F(Policy, AnotherDeviceALowerEpochAndTooLittleSpaceAreRefused) {
  release("1", {{Kind::Module, "1"}}, [](auto& manifest) { manifest.release.epoch = 2; });
  device.publish("2", {{Kind::Module, "2"}}, [](auto& manifest) { manifest.release.epoch = 1; });
  EXPECT_THAT(refusal("2"), HasSubstr("has epoch 1, and this device is at 2"));
  device.publish("3", {{Kind::Module, "3"}}, [](auto& manifest) { manifest.compatible = "toaster"; });
  EXPECT_THAT(refusal("3"), HasSubstr("meant for 'toaster'"));
  device.publish("4", {{Kind::Module, "4"}}, [](auto& manifest) { manifest.release.epoch = 2; });
  device.files.fill_up("/var");
  EXPECT_THAT(refusal("4"), HasSubstr("make room there"));
}

TEST_F(Policy, AFailedReleaseDoesNotRaiseTheEpochAndComesBackOnlyByForce) {
  EXPECT_EQ(release("1", {{Kind::Module, "sick"}}, [](auto& manifest) { manifest.release.epoch = 5; }),
            "release 1 failed, and was reverted: a check failed");
  EXPECT_EQ(device.journal().epoch, 0U);
  EXPECT_THAT(refusal("1"), HasSubstr("failed before: a check failed"));
  EXPECT_EQ(device.install("1", {.force = update::Force::EvenIfFailed}), Outcome::Reverted);
}

TEST_F(Policy, TheSameReleaseGoesOnAndAnotherStartsAfresh) {
  for (const char* version : {"1", "2"})
    device.publish(version, all_at({Kind::Module, Kind::Service}, version));
  EXPECT_EQ(device.install("1", {Goal::Prepared}), Outcome::Prepared);
  EXPECT_EQ(running(Kind::Module), "0");
  EXPECT_EQ(device.install("1", {Goal::Updated}), Outcome::Updated);
  EXPECT_EQ(std::ranges::count(device.module_calls, "Download"), 1);
  device.module_calls.clear();
  EXPECT_EQ(device.install("2"), Outcome::Committed);
  EXPECT_EQ(device.module_calls.front(), "ArtifactRollback");
  EXPECT_EQ(describe(device.journal().history.front()),
            "release 1 was cancelled: release 2 was asked for instead");
  EXPECT_EQ(device.install("2"), Outcome::AlreadyInstalled);
}

TEST_F(Policy, AModuleThatFailsKeepsAllLaterComponentsFromStarting) {
  EXPECT_THAT(release("1", {{Kind::Module, "dead"}, {Kind::Entry, "1"}}),
              HasSubstr("module: copy ArtifactInstall exited"));
  EXPECT_THAT(names_below("/esp/loader/entries"), ElementsAre("factory.conf"));
  EXPECT_EQ(running(Kind::Module), "0");
  EXPECT_EQ(device.boots, 1U);
}

TEST_F(Policy, AModuleThatAsksForARebootGetsOneInEachDirection) {
  device.answers["NeedsArtifactReboot"] = "Automatic";
  release("1", {{Kind::Module, "sick"}});
  std::erase_if(device.module_calls, [](const std::string& call) { return !call.starts_with("Artifact"); });
  EXPECT_THAT(device.module_calls, ElementsAre("ArtifactInstall", "ArtifactVerifyReboot", "ArtifactRollback",
                                               "ArtifactVerifyRollbackReboot", "ArtifactFailure"));
  EXPECT_EQ(device.boots, 3U);
}

TEST_F(Policy, AModuleThatCannotRollBackIsNamedInTheCause) {
  device.answers["SupportsRollback"] = "No";
  EXPECT_THAT(release("1", {{Kind::Module, "sick"}}),
              HasSubstr("cannot roll back, so it may still have the new version"));
}

TEST_F(Policy, KeptVersionsNeedNoBundleAndOlderOnesGo) {
  device.device.settings.keep = 3;
  for (const char* version : {"1", "2", "3", "4"}) release(version, {{Kind::Service, version}});
  device.files.drop("/bundles");
  EXPECT_EQ(names_below("/var/state/services/service").size(), 3U);
  for (const char* version : {"3", "2"}) {
    EXPECT_EQ(device.engine()->rollback(RebootMode::Auto).value(), Outcome::Committed);
    EXPECT_EQ(running(Kind::Service), version);
  }
  EXPECT_THAT([&] { device.engine()->rollback(RebootMode::Auto).value(); },
              testing::Throws<Error>(testing::Property(&Error::code, ErrorCode::NoEarlierRelease)));
}

TEST_F(Policy, ComponentsThatAReleaseDoesNotNameStayUntilOneRemovesThem) {
  release("1", {{Kind::Service, "1"}});
  release("2", {{Kind::Module, "2"}});
  boot_again();
  EXPECT_EQ(running(Kind::Service), "1");
  release("3", {{Kind::Service, ""}});
  EXPECT_EQ(running(Kind::Service), "");
}

TEST_F(Policy, PruningKeepsTheFallbackAndForeignEntries) {
  for (const char* version : {"1", "2", "3"}) release(version, {{Kind::Entry, version}});
  EXPECT_THAT(release("4", {{Kind::Entry, "dead"}}), HasSubstr("the loader fell back from update-4.conf"));
  release("5", {{Kind::Entry, "5"}});
  EXPECT_THAT(names_below("/esp/loader/entries"),
              ElementsAre("factory.conf", "update-3.conf", "update-5.conf"));
  EXPECT_THAT(names_below("/esp/tallyboot"), ElementsAre("3", "5"));
}

TEST_F(Policy, PruningSparesAnotherInstallationsEntriesAndFiles) {
  // One has failed, one names no owner, and one has yet to get its entry.
  for (const std::string number : {"1", "2", "3"}) {
    device.files.put("/esp/tallyboot/" + number + "/linux", "theirs");
    if (number != "2") device.files.put("/esp/tallyboot/" + number + "/owner", "another installation");
  }
  device.files.put("/esp/loader/entries/update-1+0-3.conf", "linux /tallyboot/1/linux\n");
  device.files.put("/esp/loader/entries/update-2+0-3.conf",
                   "linux /tallyboot/2/linux\noptions root=theirs\n");
  for (const char* version : {"1", "2", "3"}) release(version, {{Kind::Entry, version}});
  EXPECT_THAT(names_below("/esp/loader/entries"),
              ElementsAre("factory.conf", "update-1+0-3.conf", "update-2+0-3.conf", "update-5.conf",
                          "update-6.conf"));
  EXPECT_THAT(names_below("/esp/tallyboot"), ElementsAre("1", "2", "3", "5", "6"));
}

TEST_F(Policy, OurEntriesFromTheFirstReleaseAreStillPruned) {
  for (const char* version : {"1", "2"}) release(version, {{Kind::Entry, version}});
  device.files.drop("/esp/tallyboot/1/owner");
  release("3", {{Kind::Entry, "3"}});
  EXPECT_THAT(names_below("/esp/tallyboot"), ElementsAre("2", "3"));
}

TEST_F(Policy, ADefaultThatWouldHideTheNewEntryIsRefused) {
  device.files.put("/esp/loader/loader.conf", "default factory.conf\n");
  device.publish("1", {{Kind::Entry, "1"}});
  EXPECT_THAT(refusal("1"), HasSubstr("a new entry would never boot"));
}

TEST_F(Policy, AnOldKernelGetsItsOwnRootLongAfterTheCommit) {
  for (const char* version : {"1", "2"}) release(version, all_at({Kind::Rootfs, Kind::Entry}, version));
  device.files.put("/esp/tallyboot/2/linux", "dead");
  boot_again();
  EXPECT_EQ(device.versions({Kind::Rootfs, Kind::Entry}), all_at({Kind::Rootfs, Kind::Entry}, "1"));
  EXPECT_THAT(find_drift(device.device, device.journal()), ElementsAre(HasSubstr("not that of release 2")));
}

TEST_F(Policy, TheActionFilesFollowATrialThatNeverReportsBack) {
  device.publish("1", {{Kind::Rootfs, "1"}});
  device.device.settings.tries = 1;
  device.install("1", {.reboot = RebootMode::None});
  EXPECT_EQ(device.files.get("/var/state/rootfs/do_update"), "full");
  std::vector<Strings> seen;
  device.on_boot = [&] {
    seen.push_back(names_below("/var/state/rootfs"));
    if (seen.size() == 1) device.files.put("/run/reboot", "hang");
  };
  boot_again();
  EXPECT_THAT(seen,
              ElementsAre(ElementsAre("do_update", "images", "roots", "roots.copy", "updated"),
                          ElementsAre("do_update", "failed", "images", "roots", "roots.copy", "updated")));
  EXPECT_THAT(device.ending(), HasSubstr("the new root never reported back"));
}

TEST_F(Policy, IncrementsNeedTheirBaseAndNeverRunOut) {
  const auto on = [](const std::string& base) {
    return [base](auto& manifest) {
      manifest.release.components[0].fields["base"] = update::digest_of("hsqs" + base);
    };
  };
  release("0", {{Kind::Rootfs, "0"}});
  device.publish("other", {{Kind::Rootfs, "other"}}, on("elsewhere"));
  EXPECT_THAT(refusal("other"),
              HasSubstr("release other is an increment on another root than that of release 0"));
  for (size_t depth = 1; depth <= 28; ++depth) {
    EXPECT_THAT(release(decimal(depth), {{Kind::Rootfs, decimal(depth)}}, on(decimal(depth - 1))),
                HasSubstr("is committed"));
    EXPECT_EQ(update::running_layers(device.files, "/").size(), depth % 9 + 1);
  }
  EXPECT_EQ(device.boots, 1U);
  device.engine()->rollback(RebootMode::Full).value();
  device.settle();
  EXPECT_EQ(running(Kind::Rootfs), "27+");
  EXPECT_THAT(find_drift(device.device, device.journal()), testing::IsEmpty());
  for (const char* version : {"30", "31"}) release(version, {{Kind::Rootfs, version}});
  EXPECT_EQ(names_below("/var/state/rootfs/images").size(), 2U);
}

TEST_F(Policy, ASoftRebootThatWillNotDoIsRefusedOrReplacedWithItsReason) {
  device.publish("1", {{Kind::Rootfs, "1"}});
  device.systemd.units["soft-reboot.target"].state = UnitState::Missing;
  EXPECT_EQ(refusal("1", {.reboot = RebootMode::Soft}),
            "a soft reboot will not do: this systemd has no soft reboot");
  device.systemd.units.erase("soft-reboot.target");
  device.systemd.on_soft_reboot = [] { throw Error("an inhibitor blocks it"); };
  device.install("1");
  EXPECT_THAT(device.messages, Contains("a full reboot is needed: an inhibitor blocks it"));
  EXPECT_FALSE(device.files.exists(update::kNextRoot));
  device.settle();
  EXPECT_EQ(device.ending(), "release 1 is committed");
}

TEST_F(Policy, KeptSocketsAreSetAsideForASoftRebootAndPutBackIfItIsRefused) {
  device.publish("1", {{Kind::Rootfs, "1"}});
  device.systemd.sockets = {{"each.socket"}, {"one.socket", "one.service"}};
  Strings events;
  const auto note = [&](const std::string& event) {
    events.push_back(
        format_text("{} with {}", event, names_below("/run/systemd/system/one.socket.d").size()));
  };
  device.systemd.on_reload = [&] { note("reload"); };
  device.systemd.on_job = [&](UnitJob /*job*/, const std::string& unit) { events.push_back(unit); };
  device.systemd.on_soft_reboot = [&] {
    note("soft reboot");
    throw Error("an inhibitor blocks it");
  };
  device.install("1");
  EXPECT_THAT(events, ElementsAre("reload with 1", "soft reboot with 0", "reload with 0", "each.socket",
                                  "one.service"));
  EXPECT_THAT(device.messages, Contains("a full reboot is needed: an inhibitor blocks it"));
}

TEST_F(Policy, WithBothJournalFilesDamagedOneWholeReleaseStillBoots) {
  const Kinds kinds{Kind::Rootfs, Kind::Entry};
  release("1", all_at(kinds, "1"));
  device.publish("2", all_at(kinds, "2"));
  for (const char* name : {"journal", "journal.copy"})
    device.files.put(Path("/var/state/update") / name, "noise");
  EXPECT_THAT(refusal("2"), HasSubstr("'tallyupdate install --force' starts a new journal"));
  device.reboot();
  EXPECT_THAT([&] { device.run_resume_unit(); },
              testing::ThrowsMessage<Error>(HasSubstr("journal.copy: its checksum is wrong")));
  EXPECT_FALSE(device.systemd.reboot_time);
  EXPECT_EQ(device.files.get("/var/state/update/journal"), "noise");
  EXPECT_EQ(device.versions(kinds), all_at(kinds, "1"));
}

TEST_F(Policy, ARequiredFeatureThatIsUnknownIsRefusedByName) {
  device.publish("1", {{Kind::Module, "1"}}, [](auto& manifest) {
    manifest.release.required_features = {"module", "time-travel", "telepathy"};
    // A later release may give its components any form.
    manifest.release.components[0].fields["files"] = 7;
  });
  EXPECT_THAT(refusal("1"),
              HasSubstr("it requires 'time-travel' and 'telepathy', which this tallyupdate does not have"));
  EXPECT_EQ(release("2", {{Kind::Module, "2"}},
                    [](auto& manifest) { manifest.release.required_features = {"module"}; }),
            "release 2 is committed");
  EXPECT_THAT(device.journal().installed().required_features, ElementsAre("module"));
}

TEST_F(Policy, ARollbackDoesNotReachAReleaseThatRequiresMore) {
  for (const char* version : {"1", "2"}) release(version, {{Kind::Module, version}});
  update::Journal journal = device.journal();
  journal.kept[1].required_features = {"time-travel"};
  update::JournalFile(device.files, "/var/state").write(journal);
  EXPECT_THAT([&] { device.engine()->rollback(RebootMode::Auto).value(); },
              testing::ThrowsMessage<Error>(HasSubstr("release 1: it requires 'time-travel'")));
}

TEST_F(Policy, AManifestsUnknownFieldsAreNeitherActedOnNorStored) {
  release("1", {{Kind::Rootfs, "1"}}, [](auto& manifest) {
    update::ComponentSpec& root = manifest.release.components[0];
    root.fields.update({{"sealed", true}, {"layers", {std::string(64, 'a')}}});
    root.files[0].unknown_fields["hashTree"] = 1;
  });
  EXPECT_EQ(running(Kind::Rootfs), "1");
  EXPECT_THAT(device.files.get("/var/state/update/journal"),
              testing::Not(testing::ContainsRegex("sealed|hashTree|a{64}")));
}

TEST_F(Policy, ComponentsStartInTheOrderOfTheirStages) {
  release("1", all_at({Kind::Module, Kind::Service, Kind::Rootfs, Kind::Entry}, "1"), [](auto& manifest) {
    std::reverse(manifest.release.components.begin(), manifest.release.components.end());
  });
  std::erase_if(device.messages, [](const std::string& line) { return !line.starts_with("starting "); });
  EXPECT_THAT(device.messages,
              ElementsAre("starting module", "starting service", "starting rootfs", "starting entry"));
}

TEST_F(Slots, ADeadPartitionIsTriedOnceAndThenOverwritten) {
  EXPECT_THAT(release("1", {{Kind::Partition, "dead"}}), HasSubstr("/dev/b did not boot"));
  EXPECT_EQ(device.boots, 2U);
  EXPECT_EQ(device.firmware.version_in(1), "0");
}

TEST_F(Slots, ADroppedOptionIsRecreatedAndForeignOnesKeepTheirOrder) {
  BootOptions foreign(device.firmware, {7, 9000, 10, "7a11b007-0000-4000-8000-0000000000ff"});
  const uint16_t shell = foreign.ensure({"Shell", "/shell.efi", ""});
  const std::vector<uint16_t> ours = foreign.order();
  foreign.set_order({ours[0], shell, 0x2001});
  device.files.drop("/nvram/Boot" + hexadecimal(ours[1], 4));
  EXPECT_EQ(release("1", {{Kind::Partition, "1"}}), "release 1 is committed");
  EXPECT_THAT(foreign.order(), ElementsAre(testing::_, ours[0], shell, 0x2001));
  EXPECT_EQ(device.device.open_slots()->main(), 1U);
  EXPECT_THAT(find_drift(device.device, device.journal()), IsEmpty());
}

}  // namespace
}  // namespace tally::test
