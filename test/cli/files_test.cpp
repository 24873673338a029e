#include "test/harness/pe_file.hpp"
#include "test/harness/small_disk.hpp"
#include "test/sandbox/sandbox.hpp"

namespace tally::test {
namespace {

using testing::ElementsAre;
using testing::HasSubstr;
using testing::SizeIs;
using Files = Sandbox;

TEST_F(Files, IsInstalledFollowsInstallAndRemoveButNoDryRun) {
  EXPECT_THAT(ok({"install", "--dry-run"}), HasSubstr("Would write"));
  EXPECT_THAT(names_in(esp), ElementsAre("linux"));
  EXPECT_EQ(tallyctl({"is-installed"}).status, 1);
  ok({"update"});
  ok({"install", "--no-variables"});
  EXPECT_EQ(ok({"is-installed"}), "yes\n");
  EXPECT_EQ(ok({"update"}), "Nothing to do.\n");
  EXPECT_THAT(ok({"remove"}), HasSubstr("Make sure that the machine has one"));
  EXPECT_EQ(tallyctl({"is-installed"}).output, "no\n");
}

TEST_F(Files, RemoveWarnsOfSnapshotsThatWouldStopApt) {
  ok({"install", "--no-variables"});
  EXPECT_THAT(ok({"remove", "--dry-run"}), testing::Not(HasSubstr("snapshot")));
  write(root / "etc/snapshots.toml", "");
  EXPECT_THAT(ok({"remove"}), HasSubstr("Run 'tallyctl snapshot disable'"));
}

TEST_F(Files, PathsAreFoundUnderARootAndGracefulNeedsNone) {
  const Path program = project_path("build/test/tallyctl");
  EXPECT_EQ(run({program, "update", "--root", root.path()}).status, 1);
  EXPECT_EQ(run({program, "update", "--root", root.path(), "--graceful"}).status, 0);
  write(root / "boot/efi/EFI/x", "");
  EXPECT_EQ(must_run({program, "-p", "--root", root.path()}), (root / "boot/efi").string() + "\n");
  EXPECT_EQ(ok({"-x", "--boot-path", root / "boot"}), (root / "boot").string() + "\n");
}

TEST_F(Files, TimeoutsAndTheFirmwareRequestGoIntoVariables) {
  ok({"set-timeout", "1min 0.5s"});
  EXPECT_EQ(get(var::kTimeout), "61");
  ok({"set-timeout-oneshot", "menu-force"});
  EXPECT_EQ(get(var::kTimeoutOneShot), "menu-force");
  EXPECT_THAT(refused({"reboot-to-firmware", "yes"}), HasSubstr("does not offer it"));
  set_bytes(var::kIndicationsSupported, number_bytes<uint64_t>(0x41));
  set_bytes(var::kIndications, number_bytes<uint64_t>(0x40));
  EXPECT_EQ(ok({"reboot-to-firmware"}), "supported\n");
  ok({"reboot-to-firmware", "true"});
  EXPECT_EQ(ok({"reboot-to-firmware"}), "active\n");
  EXPECT_EQ(read(file_of(var::kIndications)).substr(4), number_bytes<uint64_t>(0x41));
}

TEST_F(Files, RandomSeedRenewsTheSeedAndKeepsTheToken) {
  ok({"random-seed"});
  const std::string seed = read(esp / "loader/random-seed");
  const std::string token = read(file_of(var::kSystemToken));
  ok({"random-seed"});
  EXPECT_THAT(read(esp / "loader/random-seed"), testing::AllOf(SizeIs(32), testing::Ne(seed)));
  EXPECT_EQ(read(file_of(var::kSystemToken)), token);
}

TEST_F(Files, UnlinkTakesOnlyWhatNoOtherEntryMentions) {
  write(esp / "a/own", "");
  write(esp / "a/shared", "");
  write(root / "outside", "");
  add_entry("a+1", "initrd /a/own\ninitrd /a/shared\ninitrd /../outside\n");
  add_entry("b", "architecture aa64\noptions initrd=\\A\\SHARED\n");
  EXPECT_THAT(refused({"unlink", "*"}), HasSubstr("several files"));
  ok({"unlink", "a.conf", "-n"});
  EXPECT_THAT(entries(), SizeIs(2));
  ok({"unlink", "a.conf"});
  EXPECT_THAT(entries(), ElementsAre("b.conf"));
  EXPECT_THAT(names_in(esp / "a"), ElementsAre("shared"));
  EXPECT_TRUE(exists(esp / "linux") && exists(root / "outside"));

  for (const auto& [key, file] :
       {std::pair("efi", "EFI/other/loader.efi"), {"linux", "EFI/other/grubx64.efi"}}) {
    write(esp / file, "");
    write(esp / "loader/entries/chain.conf", concat({key, " ", file}));
    ok({"unlink", "chain"});
    EXPECT_TRUE(exists(esp / file)) << file;
  }
}

TEST_F(Files, UnlinkTakesAnImageFromBelowEfiLinuxWithItsAddOnsButNoImageThatIsAnEntry) {
  const std::string image = with_sections(empty_program(), {{".linux", "k"}});
  for (const char* file : {"bootc/a.efi", "bootc/a.efi.extra.d/x.addon.efi", "own.efi"})
    write(esp / "EFI/Linux" / file, image);
  write(esp / "loader/entries/a.conf", "uki /EFI/Linux/bootc/a.efi\n");
  write(esp / "loader/entries/b.conf", "uki /EFI/Linux/own.efi\n");
  write(esp / "EFI/Linux/bootc/c.efi", image);
  write(esp / "loader/entries/c.conf", "efi /EFI/Linux/bootc/c.efi\n");
  for (const char* id : {"a", "b", "c"}) ok({"unlink", id});
  EXPECT_THAT(names_in(esp / "EFI/Linux"), ElementsAre("own.efi"));
}

TEST_F(Files, RemovalCanRefuseToLeaveTheMachineWithoutALoader) {
  ok({"install"});
  EXPECT_THAT(refused({"remove", "--if-bootable"}), HasSubstr("only boot loader"));
  EXPECT_EQ(ok({"is-installed"}), "yes\n");
  write(esp / "EFI/tallyboot/displacedx64.efi", "#### LoaderInfo: systemd-boot 257 ####");
  EXPECT_THAT(ok({"remove", "--if-bootable"}), HasSubstr("systemd-boot 257 boots next."));
}

TEST_F(Files, RaucsSetPrimaryChangesNothingWhenItFails) {
  const SmallDisk disk(esp, 1);
  write(esp / "linux", "");
  add_entry("base");
  add_entry("other");
  ok({"install"});
  const auto expect_no_change = [&](const std::string& cause) {
    const std::string before = must_run({"sh", "-c", "cd $0/loader; ls -A . entries; cat loader.conf", esp});
    EXPECT_THAT(refused({"rauc", "set-primary", "base"}), HasSubstr(cause));
    EXPECT_EQ(must_run({"sh", "-c", "cd $0/loader; ls -A . entries; cat loader.conf", esp}), before);
  };
  set(var::kEntryPreferred, "other");
  expect_no_change("other would still boot first");
  ok({"set-preferred", ""});
  run({"sh", "-c", "cat /dev/zero >$0/ballast", esp});
  expect_no_change("No space left");
}

}  // namespace
}  // namespace tally::test
