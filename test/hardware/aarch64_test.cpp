// Debian for AArch64, with the packages that were cross-built for it.
#include <gmock/gmock.h>

#include "shared/text.hpp"
#include "test/harness/releases.hpp"

namespace tally::test {
namespace {

using testing::AllOf;
using testing::HasSubstr;
using testing::Not;

// systemd-boot starts it until `tallyctl install` has run.
class Aarch64 : public testing::TestWithParam<FirmwareMake> {
 protected:
  Aarch64() { guest.hardware.firmware = GetParam(); }

  void add_entry(const std::string& stem, const std::string& counter, const std::string& options = "",
                 const std::string& more_lines = "") {
    guest.must(concat({"printf '%b' '",
                       replace_all(guest.entry_text(stem, options, "/agent.img") + more_lines, '\n', '|'),
                       "' | tr '|' '\\n' >/efi/loader/entries/", stem, counter, ".conf"}));
  }

  void reboot_into(const std::string& stem) {
    guest.leave("systemctl reboot");
    guest.await_boot_of(stem);
    guest.await_startup();
  }

  Guest guest{guest_file("installed", Processor::Aarch64), Processor::Aarch64};
  Releases releases{guest};
};

TEST_P(Aarch64, ABrokenKernelFallsBackAGoodOneIsBlessedAndARootCommits) {
  releases.add("1", releases.root("1"));
  releases.start_guest();
  guest.must("tallyctl install");
  add_entry("3-broken", "+1", "rdinit=/gone root=/dev/gone");
  add_entry("2-good", "+2");
  reboot_into("2-good");
  guest.await_message("2-good.conf passed");
  EXPECT_THAT(guest.must("tallyctl status"),
              HasSubstr("3-broken.conf failed on try 1: never reached userspace"));
  EXPECT_THAT(guest.entries(), testing::Contains("2-good.conf"));
  guest.must("cmp /efi/EFI/BOOT/BOOTAA64.EFI /usr/lib/tallyboot/tallybootaa64.efi");

  releases.install("1", "--reboot=full");
  guest.await_boot_of("2-good");
  EXPECT_EQ(releases.await_ending("1"), "release 1 is committed\n");
  EXPECT_EQ(guest.must("cat /etc/release"), "1\n");
}

std::string firmware_name(const testing::TestParamInfo<FirmwareMake>& info) {
  return info.param == FirmwareMake::UBoot ? "UBoot" : "Edk2";
}

INSTANTIATE_TEST_SUITE_P(Firmware, Aarch64, testing::Values(FirmwareMake::Edk2, FirmwareMake::UBoot),
                         firmware_name);

class Board : public Aarch64 {};

TEST_P(Board, WithoutVariablesItTriesLoadersBootsOnceAndAppliesAnOverlay) {
  write(guest.workspace / "source", "/dts-v1/; /plugin/; &{/} { hat { colour = \"red\"; }; };");
  guest.esp.put("/hat.dtbo", must_run({"dtc", "-@", "-O", "dtb", guest.workspace / "source"}));
  releases.start_guest();
  EXPECT_THAT(guest.must("tallyctl install"), HasSubstr("takes over without a trial"));
  EXPECT_THAT(guest.shell("tallyctl doctor").output,
              HasSubstr("Linux cannot write this firmware's variables"));
  add_entry("0-hat", "", "", "devicetree-overlay /hat.dtbo\n");
  guest.must(
      "sed 's/LoaderInfo: tallyboot 0/LoaderInfo: tallyboot 8/' /usr/lib/tallyboot/tallybootaa64.efi "
      ">/root/8.efi");
  EXPECT_THAT(guest.must("tallyctl update --loader /root/8.efi && tallyctl set-oneshot 0-hat"),
              HasSubstr("is on trial"));
  guest.must("! cmp -s /root/8.efi /efi/EFI/BOOT/BOOTAA64.EFI");
  reboot_into("0-hat");
  EXPECT_EQ(guest.must("tr -d '\\0' </proc/device-tree/hat/colour; echo"), "red\n");
  guest.must("cmp /root/8.efi /efi/EFI/BOOT/BOOTAA64.EFI");

  // The next one's code is zeros, which U-Boot answers with a reset.
  guest.must(
      "sed 's/LoaderInfo: tallyboot 8/LoaderInfo: tallyboot 9/' /root/8.efi >/root/9.efi && "
      "dd if=/dev/zero of=/root/9.efi bs=4096 seek=1 count=25 conv=notrunc && tallyctl update --loader "
      "/root/9.efi");
  reboot_into("1-old");
  EXPECT_THAT(guest.shell("tallyctl doctor").output, HasSubstr("failed its trial"));
  guest.must("cmp /root/8.efi /efi/EFI/BOOT/BOOTAA64.EFI && test ! -e /proc/device-tree/hat");
}

INSTANTIATE_TEST_SUITE_P(Firmware, Board, testing::Values(FirmwareMake::UBoot), firmware_name);

class Kexec : public Aarch64 {};

TEST_P(Kexec, IsNoticedSoThatAnotherKernelBlessesNothing) {
  guest.put("/etc/tallyboot/health.toml", "stable_for = '1h'\n");
  releases.start_guest();
  guest.must("for deb in /root/kexec-tools/*.deb; do dpkg-deb -x $deb /root/k; done; tallyctl install");
  add_entry("2-new", "+3");
  guest.leave("systemctl reboot");
  guest.await_boot_of("2-new");
  guest.await_message("is being checked");
  const std::string kexec = "LD_LIBRARY_PATH=/root/k/usr/lib/aarch64-linux-gnu /root/k/usr/sbin/kexec";
  guest.must("rm /etc/tallyboot/health.toml; " + kexec +
             " --load /efi/vmlinuz --initrd /efi/agent.img"
             " --command-line \"$(sed s/2-new/other/ /proc/cmdline)\" && umount /efi && sync");
  guest.leave(kexec + " --exec");
  guest.await_boot_of("other");
  guest.await_startup();
  EXPECT_THAT(guest.must("systemctl list-units --all 'tallyboot-*'"),
              AllOf(Not(HasSubstr("tallyboot-health.service loaded")), Not(HasSubstr("bless"))));
  EXPECT_THAT(guest.entries(),
              testing::Contains(GetParam() == FirmwareMake::UBoot ? "2-new+3.conf" : "2-new+2-1.conf"));
}

INSTANTIATE_TEST_SUITE_P(Firmware, Kexec, testing::Values(FirmwareMake::Edk2, FirmwareMake::UBoot),
                         firmware_name);

}  // namespace
}  // namespace tally::test
