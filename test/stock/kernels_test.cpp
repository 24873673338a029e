// From the two commands to a fallback and a blessing, with Secure Boot on and only the distribution's keys.
#include <gmock/gmock.h>

#include "test/harness/bench.hpp"
#include "test/stock/story.hpp"

namespace tally::test {
namespace {

using testing::AllOf;
using testing::ContainsRegex;
using testing::Each;
using testing::ElementsAre;
using testing::HasSubstr;
using testing::Not;
using testing::SizeIs;

void protect(StockGuest& guest) {
  guest.start();
  EXPECT_EQ(guest.must("mokutil --sb-state"), "SecureBoot enabled\n");
  const std::string instructions = follow_readme(guest);
  EXPECT_EQ(first_option(guest), "debian");
  guest.enrol_key(instructions);
  EXPECT_THAT(guest.must("tallyctl status"), HasSubstr("is on trial"));
  guest.started_options();
}

// No key is pressed before the old kernel asks for something.
void expect_fallback(StockGuest& guest, const std::string& failure, size_t tries) {
  EXPECT_THAT(guest.reboot(), AllOf(HasSubstr("tallyboot: fell back to "), HasSubstr(failure)));
  EXPECT_THAT(guest.started_options(), AllOf(SizeIs(tries + 1), Each(testing::StartsWith("tallyboot"))));
  EXPECT_THAT(guest.must("uname -r"), Not(HasSubstr("cloud")));
  EXPECT_THAT(guest.must("tallyctl status"), ContainsRegex("Failure: .*" + failure));
  EXPECT_EQ(first_option(guest), "tallyboot");
  expect_no_alarm(guest);
}

void expect_good_kernel(StockGuest& guest, std::chrono::seconds hesitation = {}) {
  guest.apt("install /srv/kernels/good.deb");
  EXPECT_THAT(guest.reboot(hesitation), Not(HasSubstr("tallyboot")));
  EXPECT_THAT(guest.started_options(), ElementsAre("tallyboot"));
  EXPECT_THAT(guest.must("uname -r"), HasSubstr("cloud"));
  expect_blessing(guest);
  expect_no_alarm(guest);
}

TEST(Stock, TwoCommandsProtectItAndUpgradesAreSigned) {
  StockGuest guest(Flavour::Plain, SecureBoot::On);
  guest.bring_package("upgrade.deb", "9.0.0", stock_loader());
  write(guest.workspace / "loader.efi", stock_loader());
  guest.bring("stranger.efi", signed_copy(guest.workspace / "loader.efi"));
  protect(guest);

  guest.apt("install /srv/kernels/broken.deb");
  expect_fallback(guest, "cloud-amd64.conf failed on try 3: never reached userspace", 3);
  EXPECT_THAT(guest.must("cat /proc/cmdline"),
              AllOf(ContainsRegex("root=UUID=.* ro .*net.ifnames=0"), Not(HasSubstr("panic"))));
  expect_good_kernel(guest);

  EXPECT_THAT(guest.shell("tallyctl update --loader stranger.efi").output,
              HasSubstr("no valid signature by a key in db or the MOK list"));
  EXPECT_THAT(guest.apt("reinstall grub-efi-amd64"), HasSubstr("Installation finished"));
  EXPECT_EQ(first_option(guest), "tallyboot");
  guest.apt("install ./upgrade.deb");
  guest.reboot();
  EXPECT_THAT(guest.started_options(), ElementsAre("tallyboot (new loader)"));
  EXPECT_THAT(guest.must("tallyctl status"), HasSubstr("Installed: tallyboot 9.0.0"));
  expect_no_alarm(guest);

  // GRUB still boots, after the upgrade of its package.
  EXPECT_THAT(guest.must("tallyctl remove"), HasSubstr("GRUB boots next."));
  guest.reboot();
  EXPECT_THAT(guest.started_options(), ElementsAre("debian"));
}

// The settings are those of docs/debian.md.
TEST(Stock, DracutAndUnifiedImagesFallBackAndAreBlessed) {
  StockGuest guest(Flavour::Dracut, SecureBoot::On);
  guest.bring("install.conf", "layout=uki\nuki_generator=ukify\n");
  guest.bring("uki.conf",
              "[UKI]\nSecureBootPrivateKey=/etc/tallyboot/signing/key.pem\nSecureBootCertificate=/etc/"
              "tallyboot/signing/cert.pem\n");
  guest.bring("70-addon.install", R"(#!/bin/sh
[ "$1" = add ] && mkdir "$KERNEL_INSTALL_STAGING_AREA/uki.efi.extra.d" || exit 0
exec ukify build --config /etc/kernel/uki.conf --cmdline from.addon=yes --output "$KERNEL_INSTALL_STAGING_AREA/uki.efi.extra.d/own.addon.efi"
)");
  protect(guest);

  // One try and a short wait for the disk spare the test ten minutes.
  guest.must(
      "echo 1 >/etc/kernel/tries; cut -d ' ' -f 2- /proc/cmdline | sed 's/$/ rd.retry=30/' "
      ">/etc/kernel/cmdline");
  guest.apt("install /srv/kernels/broken.deb");
  expect_fallback(guest, "cloud-amd64.conf failed on try 1: never reached userspace", 1);

  guest.must("cp install.conf uki.conf /etc/kernel && install 70-addon.install /etc/kernel/install.d");
  guest.must("sed -i 's/$/ panic=10 rd.shell=0 rd.emergency=reboot/' /etc/kernel/cmdline");
  guest.must(
      "v=$(ls /usr/lib/modules | grep cloud); kernel-install add $v /boot/vmlinuz-$v /boot/initrd.img-$v");
  expect_fallback(guest, "cloud-amd64.efi failed on try 1: never reached userspace", 1);

  expect_good_kernel(guest);
  EXPECT_THAT(guest.must("cat /proc/cmdline"), HasSubstr("from.addon=yes"));
  EXPECT_THAT(guest.must("tallyctl status"), ContainsRegex("Booted: [^ ]*cloud-amd64.efi"));
}

TEST(Stock, AnEncryptedRootFallsBackAndASlowPassphraseCostsNoTry) {
  constexpr std::chrono::seconds kLongerThanTheWatchdog(150);
  StockGuest guest(Flavour::Encrypted, SecureBoot::On);
  guest.hardware.add_watchdog(WatchdogModel::I6300esb, guest.workspace.path());
  protect(guest);
  EXPECT_EQ(guest.must("lsblk -nso TYPE $(findmnt -no SOURCE /) | sort"), "crypt\ndisk\nlvm\npart\n");

  guest.must("echo 1 >/etc/kernel/tries; echo 'watchdog 100' >>/boot/efi/loader/tallyboot.conf");
  guest.apt("install /srv/kernels/broken.deb");
  expect_fallback(guest, "cloud-amd64.conf failed on try 1: never reached userspace", 1);
  expect_good_kernel(guest, kLongerThanTheWatchdog);
  EXPECT_THAT(guest.must("tallyctl status"), HasSubstr("Watchdog: i6300esb, 100 s"));
}

}  // namespace
}  // namespace tally::test
