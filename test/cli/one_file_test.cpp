// A bundle as one file, from a disk and from a pipe, and what `inspect` says of it.
#include <nlohmann/json.hpp>

#include "test/harness/pki.hpp"
#include "test/sandbox/update_sandbox.hpp"

namespace tally::test {
namespace {

using testing::AllOf;
using testing::Each;
using testing::HasSubstr;
using testing::Not;

class OneFile : public UpdateSandbox {
 protected:
  OneFile() { bundle_suffix = ".tally"; }

  // The script's output goes into `tallyupdate VERB -`. $file is that file.
  Outcome piped(const std::string& script, const Path& file, const std::string& verb = "install") const {
    return run(Strings{"sh", "-c", "file=$0; { " + script + "; } | \"$@\"", file} + command({verb, "-"}));
  }
  Strings stored() const { return names_in(state / "update/payloads"); }
};

TEST_F(OneFile, InstallsFromADiskAndRollsBack) {
  const Path first = firmware_bundle("1", "one");
  EXPECT_TRUE(is_regular_file(first));
  ok({"install", first});
  ok({"install", firmware_bundle("2", "")});
  EXPECT_EQ(firmware(), "");
  ok({"rollback"});
  EXPECT_EQ(firmware(), "one");
}

TEST_F(OneFile, InstallsFromAPipeInWhateverOrderItsFilesStand) {
  const std::string large = noise(700000);
  write(sources / "small", "s");
  const Path file = firmware_bundle(
      "1", large,
      "[[component]]\nname = 'c'\nkind = 'config'\n[[component.file]]\nsource = 'small'\npath = '/etc/s'\n");
  EXPECT_EQ(piped("cat $file", file).output, "release 1 is committed\n");
  EXPECT_TRUE(firmware() == large);
  EXPECT_EQ(read(device / "etc/s"), "s");
  EXPECT_EQ(piped("cat $file", file).output, "release 1 is installed already\n");
}

TEST_F(OneFile, APipeThatEndsEarlyOrLateChangesNothingAndKeepsWhatWasGood) {
  const std::string large = noise(700000);
  const Path file = firmware_bundle("1", large);
  for (const auto& [script, cause] : {std::pair{"true", "it is no bundle"},
                                      {"head -c 100 $file", "it is truncated"},
                                      {"head -c 600000 $file", "it is truncated"},
                                      {"cat $file $file", "it is longer than the manifest says"}}) {
    const Outcome outcome = piped(script, file);
    EXPECT_EQ(outcome.status, 1) << script;
    EXPECT_THAT(outcome.output + outcome.errors, HasSubstr(cause)) << script;
    EXPECT_EQ(firmware(), "none");
  }
  EXPECT_EQ(piped("cat $file", file).status, 0);
  EXPECT_TRUE(firmware() == large);
}

TEST_F(OneFile, APipeThatFallsSilentAnywhereCanBeCancelled) {
  const Path file = firmware_bundle("1", noise(5000));
  must_run({"mkfifo", workspace / "pipe", workspace / "opened"});
  for (const uintmax_t bytes : {uintmax_t{5}, file_size(file) - 5, file_size(file)}) {
    Child install(command({"install", workspace / "pipe"}), workspace / "output", workspace / "errors");
    const Child writer({"sh", "-c", "exec >$2/pipe; head -c $0 $1; : >$2/opened; exec sleep infinity",
                        decimal(bytes), file, workspace.path()},
                       workspace / "unused", workspace / "unused");
    read(workspace / "opened");
    ok({"cancel"});
    EXPECT_EQ(install.wait(), 1);
    EXPECT_THAT(read(workspace / "errors"), HasSubstr("'tallyupdate cancel' has stopped this run"));
    EXPECT_EQ(firmware(), "none");
  }
}

TEST_F(OneFile, WhatIsNoBundleIsNamedAsSuch) {
  const Path file = firmware_bundle("1", "one");
  const std::string bytes = read(file);
  EXPECT_THAT(refused({"install", key}), HasSubstr("key.pem: it is no bundle"));
  EXPECT_THAT(refused({"install", workspace / "absent.tally"}), HasSubstr("absent.tally: No such file"));
  write(file, bytes + "\n");
  EXPECT_THAT(refused({"install", file}), HasSubstr("should have"));
  write(file, std::string(bytes).replace(17, 1, "2"));
  EXPECT_THAT(refused({"install", file}), HasSubstr("its format is newer"));
  write(file, std::string(bytes).replace(19, 7, "9999999"));
  EXPECT_THAT(refused({"install", file}), HasSubstr("its first line is damaged"));
}

TEST_F(OneFile, APartitionGoesStraightIntoItsSlotAndBootsOnlyAfterTheStart) {
  const std::string image = noise(3000000);
  add_slots(image.size(), "keep_images = false\n");
  EXPECT_EQ(piped("cat $file", partition_bundle("1", image), "prepare").status, 0);
  EXPECT_THAT(stored(), Each(testing::EndsWith(".head")));
  EXPECT_TRUE(read(workspace / "b") == std::string(131072, '\0') + image.substr(131072));
  ok({"start", "--reboot=none"});
  EXPECT_TRUE(read(workspace / "b") == image);

  write(workspace / "current", "1\n");
  EXPECT_EQ(ok({"apply"}), "release 1 is committed\n");
  EXPECT_TRUE(read(workspace / "a") == image);
  ok({"install", "--force", workspace / "bundle-1.tally"});
  EXPECT_THAT(stored(), testing::IsEmpty());
}

TEST_F(OneFile, APartitionBypassesAStoreThatHasNoRoomForIt) {
  const std::string image = noise(8000000);
  add_slots(image.size());
  std::filesystem::create_directories(state);
  must_run(Strings{"unshare", "-rm", "sh", "-ec", "mount -t tmpfs -o size=4M small $0; exec \"$@\"", state} +
           command({"install", partition_bundle("1", image), "--reboot=none"}));
  EXPECT_TRUE(read(workspace / "b") == image);
}

TEST_F(OneFile, ADamagedPartitionFromAPipeLeavesBothSlotsAsTheyWere) {
  add_slots(3000000, "keep_images = false\n");
  const std::string before = read(workspace / "b");
  const Path file = partition_bundle("1", noise(3000000));
  write(file, read(file).replace(2500000, 4, "oops"));
  EXPECT_THAT(piped("cat $file", file).output, HasSubstr("does not match its digest"));
  EXPECT_TRUE(read(workspace / "a") == before && read(workspace / "b") == before);
}

TEST_F(OneFile, ASlotThatChangesBeforeTheStartIsNeverMadeBootable) {
  add_slots(1000000, "keep_images = false\n");
  ok({"prepare", partition_bundle("1", noise(1000000))});
  write(workspace / "b", read(workspace / "b").replace(500000, 4, "oops"));
  EXPECT_THAT(refused({"start", "--reboot=none"}), HasSubstr("does not read back as it should"));
  EXPECT_TRUE(read(workspace / "b") == read(workspace / "a"));
}

// The controller is first asked when the whole file has been checked.
TEST_F(OneFile, AFileThatChangesAfterItsCheckIsNotUsed) {
  for (const char* keeps : {"true", "false"}) {
    add_slots(1000000, concat({"keep_images = ", keeps, "\n"}));
    const Path file = partition_bundle(keeps, noise(1000000));
    add_module("controller", concat({"printf oops | dd status=none conv=notrunc bs=1 seek=900000 of=",
                                     file.native(), "\n", read(device / "modules/controller")}));
    EXPECT_THAT(refused({"install", file}),
                AllOf(HasSubstr("does not match its digest"), HasSubstr("copy it again")));
    EXPECT_TRUE(read(workspace / "b") == read(workspace / "a"));
  }
}

TEST_F(OneFile, SizesPast4GibibytesWork) {
  constexpr uint64_t kBytes = (uint64_t{4} << 30) + 5000000;
  program = project_path("build/bin/tallyupdate");
  add_slots(kBytes, "keep_images = false\n");
  partition_bundle("1", "small");
  must_run({"sh", "-c", "openssl enc -aes-128-ctr -K 0 -iv 0 </dev/zero | head -c $0 >$1", decimal(kBytes),
            sources / "image"});
  const Path file = workspace / "large.tally";
  ok(Strings{"bundle", sources / "release.toml", "-o", file} + bundle_flags);
  EXPECT_GT(file_size(file), kBytes);
  ok({"install", file, "--reboot=none"});
  must_run({"cmp", sources / "image", workspace / "b"});
}

TEST_F(OneFile, InspectShowsAllOfABundleAndChangesNothing) {
  const Pki pki;
  pki.issue("releases", "root", {Pki::kAuthority});
  pki.issue("builder", "releases");
  pki.issue("retired", "releases");
  bundle_flags =
      pki.flags("builder") + Strings{"--crl",         pki.revoke("retired", "releases"), "--expires", "30d",
                                     "--encrypt-for", pki.issue("device", "root")};
  const Path file = firmware_bundle("1.5", noise(2048));
  EXPECT_THAT(ok({"inspect", file}),
              AllOf(HasSubstr("Release: 1.5"), HasSubstr("Signed by: CN=builder, valid until 2120"),
                    HasSubstr("Issuer: CN=releases"), HasSubstr("Revocations: by CN=releases"),
                    HasSubstr("Expires: "), HasSubstr("Encrypted for: CN=device"),
                    HasSubstr("mcu (module): 2.0 KiB"), HasSubstr("This device: refuses it: ")));

  write(device / "etc/tallyboot/keys/root.crt", read(pki.certificate("root")));
  write(device / "device.key", read(pki.key("device")));
  configure("decryption_key = '/device.key'\n");
  const auto json = nlohmann::json::parse(ok({"inspect", file, "--json"}));
  EXPECT_EQ(json["size"], file_size(file) - 27);
  EXPECT_EQ(json["signature"]["expires"].get<int64_t>() - json["signature"]["signedAt"].get<int64_t>(),
            30 * 86400);
  EXPECT_EQ(json["device"]["download"], json["components"][0]["packedSize"]);
  EXPECT_THAT(piped("cat $file", file, "inspect").output, HasSubstr("trusts it, and would download 2.1 KiB"));
  EXPECT_FALSE(exists(state));

  std::filesystem::remove_all(device);
  EXPECT_THAT(ok({"inspect", file}), AllOf(HasSubstr("has not been checked"), Not(HasSubstr("This device"))));
  write(file, read(file).replace(file_size(file) - 9, 4, "oops"));
  EXPECT_THAT(refused({"inspect", file}), HasSubstr("does not match its digest"));
}

}  // namespace
}  // namespace tally::test
