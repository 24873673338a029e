#include <gmock/gmock.h>

#include "shared/bytes.hpp"
#include "test/harness/bench.hpp"
#include "test/harness/guest.hpp"
#include "test/harness/pe_file.hpp"

namespace tally::test {
namespace {

using testing::ElementsAre;
using testing::HasSubstr;
using testing::Not;

std::string stand_in_uki(Sections more = {}) {
  more.insert(more.begin(), {{".osrel", "ID=os\n"}, {".cmdline", "root=x"}, {".linux", "k"}});
  return with_sections(read(stand_in_file()), more);
}

std::string stand_in_driver() {
  constexpr size_t kSubsystemOffset = 92;
  constexpr char kBootDriver = 11;
  std::string driver = read(stand_in_file());
  driver[read_number<uint32_t>(driver, 0x3C) + kSubsystemOffset] = kBootDriver;
  return driver;
}

class DropIn : public testing::Test, public Bench {
 protected:
  void put_signed(const std::string& path, const std::string& program) {
    write(workspace / "unsigned", program);
    esp.put(path, signed_copy(workspace / "unsigned"));
  }
};

TEST_F(DropIn, AHeldKeyOpensTheHiddenMenu) {
  add_entry("a");
  add_entry("b");
  Qemu machine = start();
  machine.console().send(std::string(400, ' '));
  machine.console().await("h help");
  machine.console().send("j\r");
  EXPECT_EQ(finish(machine).entry(), "a.conf");
}

TEST_F(DropIn, TheMenuTakesKeysFromASerialConsole) {
  add_entry("a", "options quiet\n");
  add_entry("b+0-3");
  add_entry("c");
  esp.put("/loader/loader.conf", "timeout 60\nconsole-mode max\n");
  const Sighting edited = boot_pressing("\033[Bde\x17single\r");
  EXPECT_EQ(edited.options, R"(initrd=\a\initrd single)");
  EXPECT_THAT(console, HasSubstr("failed"));
  EXPECT_THAT(edited.variable("TallybootReport"), HasSubstr("reason menu"));

  esp.put("/loader/loader.conf", "timeout 1\n");
  EXPECT_THAT(boot().variable("TallybootReport"), HasSubstr("reason preferred"));
}

TEST_F(DropIn, TheMenuRebootsIntoTheFirmwaresSetup) {
  add_entry("a");
  esp.put("/loader/loader.conf", "timeout menu-force\n");
  Qemu machine = start();
  machine.console().await("h help");
  machine.console().send("f\r");
  EXPECT_THAT(machine.console().await("Boot Manager"), Not(HasSubstr("stand-in")));
}

TEST(Automatic, FindsWindowsOnAnotherPartition) {
  Bench bench({kEspType});
  bench.add_entry("a");
  bench.disk.partition(1).copy("/EFI/Microsoft/Boot/bootmgfw.efi", stand_in_file());
  bench.esp.put("/loader/loader.conf", "default auto-windows\n");
  EXPECT_EQ(bench.boot().image, R"(\EFI\Microsoft\Boot\bootmgfw.efi)");
}

TEST(Uki, IsCountedOnItsOwnPartitionAndBootsAProfile) {
  Bench bench({kXbootldrType});
  bench.add_entry("a");
  bench.disk.partition(1).put("/EFI/Linux/os+1.efi",
                              stand_in_uki({{".profile", "ID=main"}, {".profile", "ID=debug"}}));
  bench.esp.put("/loader/loader.conf", "default os.efi@debug\n");
  bench.esp.put("/loader/tallyboot.conf", "trial-options panic=10\n");
  const Sighting kernel = bench.boot();
  EXPECT_EQ(kernel.image, R"(\EFI\Linux\os+0-1.efi)");
  EXPECT_EQ(kernel.variable("LoaderBootCountPath"), kernel.image);
  EXPECT_EQ(kernel.options, "@1 root=x panic=10");
  EXPECT_EQ(bench.boot().entry(), "a.conf");
}

TEST_F(DropIn, AnImageWithAPlusInItsVersionSeesTheNameThatItsAddOnsGoBy) {
  add_entry("a");
  esp.put("/loader/loader.conf", "default os-*\n");
  esp.put("/EFI/Linux/os-6.12+deb13+3.efi", stand_in_uki());
  const Sighting kernel = boot();
  EXPECT_EQ(kernel.image, R"(\EFI\Linux\os-6.12+deb13.efi)");
  EXPECT_EQ(kernel.variable("LoaderBootCountPath"), R"(\EFI\Linux\os-6.12+deb13+2-1.efi)");
}

TEST_F(DropIn, UnderSecureBootAnUnsignedImageFallsBackAndTheEditorRefuses) {
  enable_secure_boot();
  put_signed("/EFI/Linux/os-1+3.efi", stand_in_uki());
  esp.put("/EFI/Linux/os-2+3.efi", stand_in_uki());
  esp.put("/loader/tallyboot.conf", "trial-options panic=10\n");
  const Sighting kernel = boot();
  EXPECT_EQ(kernel.entry(), "os-1.efi");
  EXPECT_EQ(kernel.options, "");
  EXPECT_THAT(kernel.variable("TallybootReport"), HasSubstr("refused by Secure Boot"));

  esp.put("/loader/loader.conf", "timeout 60\n");
  EXPECT_EQ(boot_pressing("je\r").options, "");
  EXPECT_THAT(console, HasSubstr("Secure Boot forbids"));
}

// The firmware does not know Debian's key; only shim does.
TEST_F(DropIn, BehindShimDebiansKernelStartsAndAnUnsignedOneDoesNot) {
  hardware.has_secure_boot = true;
  esp.put("/EFI/BOOT/BOOTX64.EFI", signed_copy("/usr/lib/shim/shimx64.efi"));
  esp.put("/EFI/BOOT/grubx64.efi", signed_copy(loader_file()));
  esp.copy("/vmlinuz", guest_file("vmlinuz"));
  esp.put("/loader/entries/a.conf", "linux /vmlinuz\noptions console=ttyS0\n");
  add_entry("b+3");
  Qemu machine = start();
  EXPECT_THAT(machine.console().await("UEFI Secure Boot is enabled"),
              HasSubstr("b+2-1.conf: kernel refused by Secure Boot"));
}

TEST_F(DropIn, AsksAnOldShimAboutEachImage) {
  hardware.has_secure_boot = true;
  add_quirks("shim old\n");
  esp.put("/EFI/BOOT/BOOTX64.EFI", signed_copy(quirks_file()));
  esp.put("/EFI/tallyboot/tallybootx64.efi", signed_copy(loader_file()));
  add_entry("a");
  add_entry("b");
  esp.put("/a/linux", with_sections(read(stand_in_file()), {{".note", "shim trusts me"}}));
  const Sighting kernel = boot();
  EXPECT_EQ(kernel.entry(), "a.conf");
  EXPECT_THAT(kernel.variable("TallybootReport"), HasSubstr("b.conf kernel refused by Secure Boot"));
}

TEST_F(DropIn, TheTpmEndsAsUnderSystemdBootAndAlsoCoversOurFile) {
  hardware.has_tpm = true;
  add_entry("a", "options root=x\n");
  esp.put("/loader/loader.conf", "default a.conf\n");
  const std::string ours = boot().variable("pcrs");
  EXPECT_THAT(ours, testing::MatchesRegex("[0-9A-F]{64} [0-9A-F]{64}"));
  EXPECT_THAT(ours, Not(HasSubstr("00000000")));

  esp.put("/loader/tallyboot.conf", "watchdog off\n");
  const std::string with_file = boot().variable("pcrs");
  EXPECT_NE(with_file.substr(0, 64), ours.substr(0, 64));
  EXPECT_EQ(with_file.substr(64), ours.substr(64));

  esp.copy("/EFI/BOOT/BOOTX64.EFI", guest_file("systemd-bootx64.efi"));
  EXPECT_EQ(boot().variable("pcrs"), ours);
}

TEST_F(DropIn, StartsDriversButNoProgramAmongThem) {
  esp.put("/EFI/systemd/drivers/fs_x64.efi", stand_in_driver());
  esp.copy("/EFI/systemd/drivers/tool_x64.efi", stand_in_file());
  add_entry("a");
  EXPECT_THAT(boot().variable("TallybootReport"), HasSubstr("tool_x64.efi: it is a program"));
  EXPECT_THAT(console, HasSubstr("the driver has run"));
}

TEST_F(DropIn, BehindShimADriverCanStayOrExit) {
  hardware.has_secure_boot = true;
  esp.put("/EFI/BOOT/BOOTX64.EFI", signed_copy("/usr/lib/shim/shimx64.efi"));
  esp.put("/EFI/BOOT/grubx64.efi", signed_copy(loader_file()));
  for (const std::string name : {"stays", "exits"})
    put_signed("/EFI/systemd/drivers/" + name + "_x64.efi", stand_in_driver());
  add_entry("a+3");
  esp.put("/a/linux", signed_copy(stand_in_file()));
  EXPECT_THAT(boot().variable("TallybootReport"),
              testing::AllOf(HasSubstr("exits_x64.efi: unsupported"), Not(HasSubstr("stays"))));
  EXPECT_THAT(esp.list(), ElementsAre("a+2-1.conf"));
}

TEST_F(DropIn, ALoaderOnTrialThatCrashesResetsTheMachine) {
  add_quirks("loader on-trial\n");
  esp.copy("/EFI/tallyboot/trialx64.efi", loader_file());
  esp.put("/EFI/systemd/drivers/crashes_x64.efi", stand_in_driver());
  Qemu machine = start();
  machine.console().await("the driver has run");
  EXPECT_THAT(machine.console().await("BdsDxe: starting"), Not(HasSubstr("Exception")));
}

TEST_F(DropIn, TheRandomSeedIsNeverTheSameTwice) {
  hardware.arguments = {"-device", "virtio-rng-pci"};
  add_entry("a");
  esp.put("/loader/random-seed", std::string(32, 's'));
  EXPECT_EQ(boot().variable("seed"), "");
  esp.put("/loader/tallyboot.conf", "random-seed yes\n");
  const std::string first = boot().variable("seed");
  EXPECT_THAT(first, testing::StartsWith("20000000"));
  EXPECT_NE(esp.get("/loader/random-seed"), std::string(32, 's'));
  EXPECT_NE(boot().variable("seed"), first);
}

TEST_F(DropIn, OnAarch64ItCountsPassesADevicetreeAndFallsBack) {
  use_aarch64(FirmwareMake::Edk2);
  esp.put("/tree", "\xD0\x0D\xFE\xED" + std::string(60, 't'));
  add_entry("a");
  add_entry("b+1", "architecture AA64\ndevicetree /tree\n");
  add_entry("c", "architecture x64\n");
  const Sighting kernel = boot();
  EXPECT_EQ(kernel.initrd + " " + kernel.variable("devicetree"), "initrd of b tttttttt");
  EXPECT_THAT(esp.list(), ElementsAre("a.conf", "b+0-1.conf", "c.conf"));
  EXPECT_EQ(boot().entry(), "a.conf");
}

TEST_F(DropIn, OnAarch64ShimAcceptsTheLoaderAndJudgesItsKernels) {
  use_aarch64(FirmwareMake::Edk2);
  hardware.has_secure_boot = true;
  esp.put("/EFI/BOOT/BOOTAA64.EFI",
          signed_copy(project_path("build/gnu-efi-arm64/usr/lib/shim/shimaa64.efi")));
  esp.put("/EFI/BOOT/grubaa64.efi", signed_copy(loader_file(Processor::Aarch64)));
  add_entry("a");
  add_entry("b+3");
  esp.put("/a/linux", signed_copy(stand_in_file(Processor::Aarch64)));
  const Sighting kernel = boot();
  EXPECT_EQ(kernel.entry(), "a.conf");
  EXPECT_THAT(kernel.variable("TallybootReport"), HasSubstr("b+2-1.conf kernel refused by Secure Boot"));
}

TEST_F(DropIn, UnderUBootItCountsInItsFilesAndABadOverlayFallsBack) {
  use_aarch64(FirmwareMake::UBoot);
  write(workspace / "source", "/dts-v1/; /plugin/; &absent { status = \"okay\"; };");
  esp.put("/bad.dtbo", must_run({"dtc", "-@", "-O", "dtb", workspace / "source"}));
  add_entry("a");
  add_entry("b+1");
  add_entry("c+1", "devicetree-overlay /bad.dtbo\n");
  const std::string report = boot().variable("TallybootReport");
  EXPECT_THAT(report, HasSubstr("counted esp b+0-1.conf"));
  EXPECT_THAT(report,
              HasSubstr("cannot apply the overlay /bad.dtbo: the devicetree lacks the label 'absent'"));
  EXPECT_THAT(report, Not(HasSubstr("warning")));
  EXPECT_THAT(esp.list(), ElementsAre("a.conf", "b+1.conf", "c+1.conf"));
  EXPECT_EQ(boot().entry(), "a.conf");
}

TEST_F(DropIn, SmbiosOptionsAreMeasuredAsUnderSystemdBootAndExtrasAreMeasuredToo) {
  hardware.has_tpm = true;
  hardware.arguments = {"-smbios", "type=11,value=io.systemd.boot.kernel-cmdline-extra=from=smbios"};
  add_entry("a", "options root=x\n");
  const Sighting ours = boot();
  EXPECT_THAT(ours.options, testing::EndsWith(" root=x from=smbios"));
  esp.copy("/EFI/BOOT/BOOTX64.EFI", guest_file("systemd-bootx64.efi"));
  EXPECT_EQ(boot().variable("pcrs").substr(64), ours.variable("pcrs").substr(64));

  esp.copy("/EFI/BOOT/BOOTX64.EFI", loader_file());
  esp.put("/secret.cred", "a password");
  add_entry("a", "options root=x\nextra /secret.cred\n");
  const Sighting with_extra = boot();
  EXPECT_THAT(with_extra.initrd,
              testing::ContainsRegex("^initrd of a.*/credentials/secret.cred.*a password"));
  EXPECT_NE(with_extra.variable("pcrs").substr(64), ours.variable("pcrs").substr(64));
}

TEST_F(DropIn, AfterAFailedFirmwareUpdateItStartsTheEntryForThat) {
  add_entry("a");
  add_entry("b", "options sysfail=a\n");
  EXPECT_EQ(boot().entry(), "b.conf");
  add_quirks("update failed\n");
  EXPECT_THAT(boot().variable("TallybootReport"), HasSubstr("reason sysfail;started a.conf"));
}

TEST(Automatic, ForBitLockerTheFirmwareStartsWindowsAfterAReset) {
  Bench bench({kXbootldrType});
  bench.hardware.has_tpm = true;
  bench.add_quirks("windows option\n");
  bench.esp.copy("/EFI/Microsoft/Boot/bootmgfw.efi", stand_in_file());
  bench.esp.put("/loader/loader.conf", "default auto-windows\nreboot-for-bitlocker yes\n");
  bench.disk.write_raw(1, "\xEB\x58\x90-FVE-FS-" + std::string(1024, '\0'));
  const Sighting windows = bench.boot();
  EXPECT_THAT(windows.image, testing::EndsWith("bootmgfw.efi"));
  EXPECT_EQ(windows.variable("LoaderInfo"), "");
  EXPECT_EQ(bench.resets(), 1U);
}

TEST_F(DropIn, InSetupModeItEnrolsKeysAndThenBootsWithSecureBootOn) {
  hardware.is_in_setup_mode = true;
  for (const char* variable : {"PK", "KEK", "db"})
    esp.put(std::string("/loader/keys/auto/") + variable + ".auth", signed_key_update(variable));
  esp.put("/EFI/BOOT/BOOTX64.EFI", signed_copy(loader_file()));
  esp.put("/vmlinuz", signed_copy(guest_file("vmlinuz")));
  esp.put("/loader/entries/a.conf", "linux /vmlinuz\noptions console=ttyS0\n");
  add_entry("b+3");
  Qemu machine = start();
  EXPECT_THAT(machine.console().await("the Secure Boot keys are enrolled"), Not(HasSubstr("stand-in")));
  EXPECT_THAT(machine.console().await("UEFI Secure Boot is enabled"),
              HasSubstr("b+2-1.conf: kernel refused by Secure Boot"));
}

TEST_F(DropIn, AFailedEntrysDevicetreeDoesNotReachTheNext) {
  esp.put("/tree", "\xD0\x0D\xFE\xED" + std::string(60, 't'));
  add_entry("a");
  add_entry("b", "devicetree /tree\noptions stand-in=error\n");
  const Sighting kernel = boot();
  EXPECT_EQ(kernel.entry() + kernel.variable("devicetree"), "a.conf");
}

}  // namespace
}  // namespace tally::test
