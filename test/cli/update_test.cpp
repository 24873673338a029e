// tallyupdate's verbs, keys and messages.
#include <csignal>

#include <nlohmann/json.hpp>

#include "test/sandbox/update_sandbox.hpp"

namespace tally::test {
namespace {

using testing::AllOf;
using testing::ContainsRegex;
using testing::ElementsAre;
using testing::HasSubstr;
using testing::Not;

class Updates : public UpdateSandbox {
 protected:
  nlohmann::json json(const std::string& verb) const { return nlohmann::json::parse(ok({verb, "--json"})); }
  std::string stage() const {
    const auto status = json("status");
    return status["phase"].get<std::string>() + " " + status["components"][0]["state"].get<std::string>();
  }
};

TEST_F(Updates, AReleaseIsInstalledExplainedAndRolledBack) {
  EXPECT_EQ(ok({"install", firmware_bundle("1.0", "one")}), "release 1.0 is committed\n");
  ok({"install", firmware_bundle("2.0", "two")});
  EXPECT_THAT(refused({"install", firmware_bundle("3.0", "sick")}),
              HasSubstr("release 3.0 failed, and was reverted: "));
  EXPECT_EQ(firmware(), "two");
  EXPECT_THAT(json("status")["lastRevert"]["cause"].get<std::string>(), HasSubstr("firmware"));
  EXPECT_THAT(ok({"status"}), AllOf(HasSubstr("Installed: 2.0"), HasSubstr("Previous: 1.0")));

  std::filesystem::remove_all(workspace / "bundle-1.0");
  ok({"rollback"});
  EXPECT_EQ(firmware(), "one");
  Strings results;
  for (const auto& event : json("history"))
    results.push_back(event["version"].get<std::string>() + " " + event["result"].get<std::string>());
  EXPECT_THAT(results, ElementsAre("1.0 committed", "2.0 committed", "3.0 failed", "2.0 rolled-back",
                                   "1.0 committed"));
}

TEST_F(Updates, ACoordinatorTakesOneStepAtATime) {
  EXPECT_THAT(refused({"start"}), HasSubstr("no release is prepared"));
  const Path bundle = firmware_bundle("1", "one");
  for (const std::string last : {"revert", "apply"}) {
    ok({"prepare", bundle});
    ok({"resume"});
    EXPECT_EQ(stage() + firmware(), "pending preparednone");
    ok({"start"});
    ok({"resume"});
    EXPECT_EQ(stage() + firmware(), "waiting-active updatedone");
    ok({last});
    EXPECT_EQ(firmware(), last == "apply" ? "one" : "none");
  }
  EXPECT_EQ(stage(), "idle idle");
}

TEST_F(Updates, ASecondCallerIsToldThatOneIsRunning) {
  add_module("nested", concat({"[ $1 != ArtifactInstall ] || ", program.native(), " --root ", device.native(),
                               " revert 2>", calls.native(), " || true"}));
  ok({"install", bundle("1", "[[component]]\nname = 'm'\nkind = 'module'\nmodule = 'nested'\n")});
  EXPECT_THAT(read(calls), HasSubstr("an update is already running"));
}

TEST_F(Updates, NothingThatOtherUsersCanOpenIsALock) {
  using std::filesystem::perms;
  ok({"install", firmware_bundle("1", "one")});
  Strings while_held = command({"install", firmware_bundle("2", "two")});
  while_held.insert(while_held.begin(), {"flock", state / "update"});
  must_run(while_held);
  EXPECT_EQ(firmware(), "two");

  while_held[1] = state / "update/lock";
  EXPECT_THAT(run(while_held).errors, HasSubstr("an update is already running"));
  EXPECT_EQ(std::filesystem::status(while_held[1]).permissions(), perms::owner_read | perms::owner_write);
}

TEST_F(Updates, AKilledInstallationIsResumed) {
  write(device / "modules/copy",
        read(device / "modules/copy") + "[ $1 != ArtifactInstall ] || ! mkdir tmp/killed || kill -9 $PPID\n");
  refused({"install", firmware_bundle("1", "one")}, 128 + SIGKILL);
  EXPECT_EQ(stage(), "installing prepared");
  EXPECT_EQ(ok({"resume"}), "release 1 is committed\n");
}

TEST_F(Updates, KeysAreOpenSslsInBothDirections) {
  EXPECT_EQ(must_run({"openssl", "pkey", "-in", key, "-pubout"}), read(workspace / "key.pub.pem"));
  EXPECT_EQ(must_run({"stat", "-c", "%a", key}), "600\n");
  EXPECT_THAT(refused({"keygen", key}), HasSubstr("exists"));

  must_run({"openssl", "genpkey", "-algorithm", "ed25519", "-out", key});
  const Path bundle = firmware_bundle("1", "one");
  EXPECT_THAT(refused({"install", bundle}), HasSubstr("matches no trusted key"));
  must_run({"openssl", "pkey", "-in", key, "-pubout", "-out", device / "etc/tallyboot/keys/second.pem"});
  ok({"install", bundle});

  must_run({"openssl", "genpkey", "-algorithm", "rsa", "-pkeyopt", "rsa_keygen_bits:1024", "-out", key});
  EXPECT_THAT(refused({"bundle", sources / "release.toml", "--key", key, "-o", bundle}),
              HasSubstr("Ed25519"));
}

TEST_F(Updates, BadSettingsAndReleasesNameTheirLine) {
  const Path good = firmware_bundle("1", "one");
  for (const std::string line :
       {"keep = 0", "kep = 2", "state_dir = 'var'", "module_timeout = 'soon'", "tries ="}) {
    configure(line + "\n");
    EXPECT_THAT(refused({"install", good}), HasSubstr("update.toml:3: ")) << line;
  }
  for (const std::string line : {"files = ['gone']", "file = ['firmware']", "metadata = '{'"}) {
    write(
        sources / "bad.toml",
        "version = '1'\ncompatible = 'x'\n[[component]]\nname = 'a'\nkind = 'module'\nmodule = 'm'\n" + line);
    EXPECT_THAT(refused({"bundle", sources / "bad.toml", "--key", key, "-o", good}),
                HasSubstr("bad.toml:7: "))
        << line;
  }
  refused({"install"}, 2);
}

TEST_F(Updates, AManifestListsWhatItRequires) {
  EXPECT_THAT(read(firmware_bundle("1", "one", "requires = []\n") / "manifest"),
              AllOf(HasSubstr(R"("formatVersion": 2)"), Not(HasSubstr("requires"))));
  const Path demanding = firmware_bundle("2", "two", "requires = ['module']\n");
  EXPECT_THAT(read(demanding / "manifest"), HasSubstr("requires"));
  ok({"install", demanding});

  const auto bundle_requiring = [&](const std::string& features) {
    write(sources / "next.toml", concat({"requires = ", features,
                                         "\nversion = '3'\ncompatible = 'gateway'\ncomponent = [{name = 'a', "
                                         "kind = 'service', remove = true}]\n"}));
    return tallyupdate({"bundle", sources / "next.toml", "--key", key, "-o", workspace / "next"});
  };
  for (const char* features : {"'verity'", "['a b']", "['']", "[1]"})
    EXPECT_THAT(bundle_requiring(features).errors, HasSubstr("next.toml:1: ")) << features;
  EXPECT_THAT(bundle_requiring("['time-travel']").errors, HasSubstr("has no feature 'time-travel'"));
}

TEST_F(Updates, OnlyForceAndAGoodBundleReplaceADamagedJournal) {
  ok({"install", firmware_bundle("1", "one")});
  for (const char* name : {"journal", "journal.copy"}) write(state / "update" / name, "noise");
  const Path next = firmware_bundle("2", "two");
  EXPECT_THAT(refused({"install", next}), HasSubstr("journal.copy: its checksum is wrong"));
  refused({"install", "--force", sources});
  ok({"install", "--force", next});
  EXPECT_EQ(firmware() + read(state / "update/journal.damaged"), "twonoise");
}

TEST_F(Updates, AModuleMayStreamItsFilesAndReadItsHeaders) {
  add_module("stream", "out=" + calls.string() + R"sh(
case $1 in
  ProvidePayloadFileSizes) echo Yes ;;
  DownloadWithFileSizes) while read -r name size <stream-next; do echo $size >>$out; cat $name >>$out; done ;;
  ArtifactInstall) test ! -e files && cat header/artifact_name header/meta-data current_device_type >>$out ;;
esac)sh");
  write(sources / "big", noise(300000));
  write(sources / "small", "x");
  ok({"install", bundle("7",
                        "[[component]]\nname = 'm'\nkind = 'module'\nmodule = 'stream'\nfiles = ['big', "
                        "'small']\nmetadata = '[1]'\n")});
  EXPECT_TRUE(read(calls) == "300000\n" + noise(300000) + "1\nx7[1]gateway");
}

TEST_F(Updates, AModuleThatHangsIsStoppedAndReverted) {
  configure("module_timeout = '2s'\n");
  write(device / "modules/copy",
        read(device / "modules/copy") + "[ $1 != ArtifactInstall ] || sleep infinity\n");
  EXPECT_THAT(refused({"install", firmware_bundle("1", "one")}),
              HasSubstr("copy ArtifactInstall timed out after 2 s"));
  EXPECT_EQ(firmware(), "none");
}

TEST_F(Updates, AVendorsControllerGetsALargeImageInLittleMemory) {
  constexpr uint64_t kBytes = uint64_t{150} * 1024 * 1024;
  add_slots(kBytes);
  write(sources / "image", noise(kBytes / 3));
  std::filesystem::resize_file(sources / "image", kBytes);
  // The sanitizers have a large appetite of their own.
  program = project_path("build/bin/tallyupdate");
  const Path release = bundle("1", "[[component]]\nname = 'boot'\nkind = 'partition'\nimage = 'image'\n");
  Strings measured = command({"install", release});
  measured.insert(measured.begin(), {"time", "-f", "%M", "-o", workspace / "peak"});
  EXPECT_EQ(must_run(measured), "release 1 is in place; reboot to go on\n");
  EXPECT_LT(std::stoi(read(workspace / "peak")), 32 * 1024);
  EXPECT_EQ(read(workspace / "next") + read(workspace / "main"), "1\n0\n");

  write(workspace / "current", "1\n");
  EXPECT_EQ(ok({"resume"}), "release 1 is committed\n");
  EXPECT_EQ(read(workspace / "main"), "1\n");
  for (const char* slot : {"a", "b"}) EXPECT_EQ(run({"cmp", workspace / slot, sources / "image"}).status, 0);
}

TEST_F(Updates, ATerminalGetsABarAndAnythingElseGetsLines) {
  const Outcome plain = tallyupdate({"install", firmware_bundle("1", noise(2000000))});
  EXPECT_THAT(plain.errors,
              AllOf(ContainsRegex("fetching mcu: 100% of 1.9 MiB, .*/s\n"), Not(HasSubstr("\r"))));
  std::string words = "TERM=xterm";
  for (const std::string& word : command({"install", firmware_bundle("2", noise(2000000, 2))}))
    words += " '" + word + "'";
  EXPECT_THAT(must_run({"script", "-qec", words, "/dev/null"}),
              ContainsRegex("\r\\[#{20}\\] 100% of 1.9 MiB, [^\r]*/s  fetching mcu"));
}

}  // namespace
}  // namespace tally::test
