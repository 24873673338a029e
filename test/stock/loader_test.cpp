// The loader and its package on a stock machine: upgrades, removal, a broken loader and hibernation.
#include <gmock/gmock.h>

#include "shared/bytes.hpp"
#include "shared/product.hpp"
#include "test/harness/bench.hpp"
#include "test/stock/story.hpp"

namespace tally::test {
namespace {

using testing::AllOf;
using testing::ElementsAre;
using testing::HasSubstr;
using testing::Not;

class Plain : public testing::Test {
 protected:
  void install_and_take_over() {
    follow_readme(guest);
    guest.started_options();
    expect_boot_by("tallyboot (new loader)");
    EXPECT_EQ(first_option(guest), "tallyboot");
  }

  void expect_boot_by(const std::string& option) {
    guest.reboot();
    EXPECT_THAT(guest.started_options(), ElementsAre(option));
  }

  StockGuest guest{Flavour::Plain, SecureBoot::Off};
};

// Our loader, with other first instructions. Its entry point lies in .text, which is the first section.
std::string loader_starting_with(std::string_view code) {
  std::string loader = stock_loader();
  const size_t head = read_number<uint32_t>(loader, 0x3C);
  const size_t text = head + 24 + read_number<uint16_t>(loader, head + 20);
  const size_t entry = read_number<uint32_t>(loader, head + 40) - read_number<uint32_t>(loader, text + 12);
  return loader.replace(read_number<uint32_t>(loader, text + 20) + entry, code.size(), code);
}

TEST_F(Plain, ANewLoaderThatHangsCostsOneResetAndIsReported) {
  constexpr std::string_view kJumpToItself = "\xEB\xFE";
  constexpr std::string_view kReturnAnError = "\x48\x83\xC8\xFF\xC3";
  guest.bring_package("hangs.deb", "9.0.0", loader_starting_with(kJumpToItself));
  guest.bring_package("returns.deb", "9.0.1", loader_starting_with(kReturnAnError));
  guest.start();
  install_and_take_over();
  expect_no_alarm(guest);

  guest.apt("install ./hangs.deb");
  EXPECT_THAT(guest.reboot(), HasSubstr("the new loader tallyboot 9.0.0 failed its trial: it hung"));
  EXPECT_THAT(guest.started_options(), ElementsAre("tallyboot (new loader)", "tallyboot"));
  EXPECT_THAT(guest.must("tallyctl status"), AllOf(HasSubstr("Installed: tallyboot " TALLYBOOT_VERSION),
                                                   HasSubstr("Failure: the new loader")));

  guest.apt("install ./returns.deb");
  EXPECT_THAT(guest.reboot(), HasSubstr("the new loader tallyboot 9.0.1 failed its trial"));
  EXPECT_THAT(guest.started_options(), ElementsAre("tallyboot (new loader)", "tallyboot"));
  guest.must("tallyctl update");
  expect_boot_by("tallyboot");
}

TEST_F(Plain, ThePackageIsUpgradedRemovedAndPurged) {
  guest.bring("released.deb", read(project_path("build/released/tallyboot.deb")));
  guest.bring("released-loader.deb", read(project_path("build/released/tallyboot-loader.deb")));
  guest.start();
  guest.apt("install ./released*.deb");
  guest.must("tallyctl install");
  guest.started_options();
  expect_boot_by("tallyboot (new loader)");
  await_verdict(guest);

  guest.apt("install --reinstall ./tallyboot*.deb");
  expect_boot_by("tallyboot (new loader)");
  EXPECT_THAT(guest.must("tallyctl status"), AllOf(HasSubstr("Loader: tallyboot " TALLYBOOT_VERSION),
                                                   HasSubstr("Installed: tallyboot " TALLYBOOT_VERSION)));
  expect_no_alarm(guest);

  EXPECT_THAT(guest.apt("remove tallyboot-loader"), HasSubstr("GRUB boots next."));
  expect_boot_by("debian");

  install_and_take_over();
  guest.must(
      "echo 'GRUB_CMDLINE_LINUX_DEFAULT=\"quiet edited=yes\"' >>/etc/default/grub; update-grub; "
      "grub-install");
  EXPECT_THAT(guest.shell("tallyctl doctor").output, HasSubstr("problem: GRUB comes before tallyboot"));
  expect_boot_by("tallyboot");
  EXPECT_THAT(guest.must("cat /proc/cmdline"), HasSubstr("edited=yes"));
  expect_blessing(guest);

  guest.must("mv /boot/efi/EFI/debian /boot/efi/aside");
  EXPECT_THAT(guest.shell("dpkg --purge tallyboot tallyboot-loader").output,
              HasSubstr("this machine's only boot loader"));
  guest.must("mv /boot/efi/aside /boot/efi/EFI/debian && dpkg --purge tallyboot tallyboot-loader");
  EXPECT_EQ(guest.must("ls /boot/efi/EFI; find /etc /usr -name '*tallyboot*' -o -lname '*tallyboot*'"),
            "debian\n");
  expect_boot_by("debian");
}

// Cloud images boot this way: shim at the removable path starts its fallback program, which makes the
// options.
TEST_F(Plain, BehindShimsFallbackItRunsAndOutlivesTheLossOfItsOption) {
  write(guest.workspace / "loader.efi", stock_loader());
  guest.bring("signed.efi", signed_copy(guest.workspace / "loader.efi"));
  guest.start();
  const std::string lose_options =
      "efibootmgr | sed -n 's/^Boot\\(....\\)\\* \\(debian\\|tallyboot\\).*/\\1/p' | xargs -n 1 efibootmgr "
      "-q -B -b";
  guest.must(
      "cd /boot/efi/EFI && mkdir BOOT && cp debian/shimx64.efi BOOT/BOOTX64.EFI && cp debian/fbx64.efi "
      "debian/mmx64.efi BOOT");
  guest.must(lose_options);
  guest.reboot();
  EXPECT_THAT(guest.started_options().back(), HasSubstr("UEFI Misc Device"));

  guest.apt("install ./tallyboot*.deb");
  guest.must("tallyctl install --loader signed.efi");
  expect_boot_by("tallyboot (new loader)");
  EXPECT_THAT(guest.must("efibootmgr"), HasSubstr(R"(\EFI\tallyboot\shimx64.efi)"));
  expect_no_alarm(guest);

  guest.must(lose_options);
  guest.reboot();
  guest.started_options();
  expect_boot_by("tallyboot");
  EXPECT_THAT(guest.must("tallyctl status"), HasSubstr("Loader: tallyboot"));
}

TEST_F(Plain, HibernationResumesTheSameKernelAndSpendsNoTry) {
  guest.hardware.add_watchdog(WatchdogModel::Tco, guest.workspace.path());
  guest.bring("health.toml", "deadline = '30min'\n[[check]]\ncommand = ['test', '-e', '/run/go']\n");
  guest.start();
  follow_readme(guest);
  guest.must(
      "install -D -t /etc/tallyboot health.toml; echo 'watchdog 60' >>/boot/efi/loader/tallyboot.conf");
  guest.must("tallyctl arm $(basename /boot/efi/loader/entries/*)");
  guest.reboot();
  EXPECT_THAT(guest.must("journalctl -b -o cat -u tallyboot-watchdog"),
              HasSubstr("feeding /dev/watchdog0, whose timeout is 60 s"));

  // A fresh start would now try this one.
  guest.must("v=$(uname -r); tallyctl add-kernel 99 /boot/vmlinuz-$v /boot/initrd.img-$v");
  const std::string state = "cat /proc/sys/kernel/random/boot_id; ls /boot/efi/loader/entries";
  const std::string before = guest.must(state);
  guest.must(
      "d=/usr/lib/systemd/system-sleep; mkdir -p $d; "
      "printf '#!/bin/sh\\n[ $1 = pre ] || echo awake >/dev/console\\n' >$d/tell; chmod +x $d/tell");
  guest.leave("systemctl hibernate");
  guest.await_power_off();
  guest.power_on();
  guest.console().await("awake");

  EXPECT_EQ(guest.must(state), before);
  EXPECT_THAT(guest.must("tallyctl status"), AllOf(HasSubstr("(resume)"), Not(HasSubstr("Watchdog"))));
  guest.must("touch /run/go");
  expect_blessing(guest);
  // Here the passing of time is the event. The timer resets on its second expiry.
  guest.must("sleep 130");
  EXPECT_THAT(guest.started_options(), ElementsAre("tallyboot"));
  expect_no_alarm(guest);
}

}  // namespace
}  // namespace tally::test
