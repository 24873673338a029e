// What servers have: a management controller, and mirrored disks.
#include <gmock/gmock.h>

#include "shared/text.hpp"
#include "test/harness/guest.hpp"

namespace tally::test {
namespace {

using testing::HasSubstr;

TEST(Server, TheIpmiWatchdogResetsAHungKernelAndSparesAHealthyTrial) {
  // An emulated guest must reach systemd within it, even on a busy host.
  constexpr uint64_t kSeconds = 70;
  Guest guest;
  guest.hardware.machine = "pc";
  guest.hardware.add_watchdog(WatchdogModel::Ipmi, guest.workspace.path());
  guest.esp.put("/loader/tallyboot.conf", concat({"watchdog ", decimal(kSeconds), "\n"}));
  guest.put("/root/generic.deb", read(guest_file("generic-kernel.deb")));
  guest.put("/etc/initramfs-tools/modules", "virtio_pci\next4\ncrc32c_generic\n");
  guest.put("/etc/kernel/cmdline", guest_options("generic", "") + "\n");
  guest.start();
  guest.await_boot_of("1-old");
  guest.await_startup();
  EXPECT_THAT(guest.shell("tallyctl doctor").output,
              HasSubstr("'ipmi' stays off, since 1-old.conf does not say"));

  // The twin has the same kernel, and never finds its root.
  guest.must(
      "dpkg -i /root/generic.deb && cd /efi/loader/entries && sed 's|^options .*|& rdinit=/gone "
      "root=/dev/gone "
      "rootwait|; s/^version .*/version 99/' *amd64+*.conf >hang+1.conf; cd /; tallyctl try-watchdog");
  EXPECT_THAT(guest.shell("tallyctl doctor").output, HasSubstr("the loader would arm the watchdog 'ipmi'"));
  guest.leave("systemctl reboot");
  guest.await_boot_of("generic");
  guest.await_message("amd64.conf passed");
  const std::string status = guest.must("tallyctl status");
  EXPECT_THAT(status, HasSubstr("Watchdog: ipmi_watchdog"));
  EXPECT_THAT(status, HasSubstr("hang.conf failed on try 1: never reached userspace"));
  EXPECT_THAT(guest.shell("tallyctl doctor").output, HasSubstr("'ipmi' reset the machine in its test"));
  // Here the passing of time is the event.
  guest.must("sleep " + decimal(kSeconds + 10));
  EXPECT_EQ(guest.boots(), 4U);

  // Another driver takes /dev/watchdog while the feeder is away.
  guest.must(
      "echo 'softdep ipmi_watchdog pre: softdog' >/etc/modprobe.d/test.conf; "
      "until rmmod ipmi_watchdog; do systemctl kill tallyboot-watchdog; done");
  guest.await_message("feeding the IPMI watchdog directly");
  guest.must("sleep " + decimal(kSeconds + 10));
  EXPECT_EQ(guest.boots(), 4U);
  guest.must("systemctl kill --signal=STOP tallyboot-watchdog");
  guest.await_boot_of("generic");
}

TEST(Server, WithTwoEspsItCountsAndFallsBackWhenTheFirstDiskIsGone) {
  const std::string first_uuid = lower_case(Disk::uuid_of(0));
  Guest guest;
  const Disk second(guest.workspace / "second.img", Guest::kEspBytes);
  second.create({kEspType});
  second.format(0);
  must_run({"sfdisk", "--part-uuid", second.image(), "1", Disk::uuid_of(1)});
  guest.more_disks = {second.image()};
  guest.put("/etc/fstab",
            "/dev/vdb / ext4 defaults 0 0\nPARTUUID=" + first_uuid + " /efi vfat umask=0077 0 0\n");
  guest.add_entry("2-good+2");
  guest.add_entry("3-broken+0-1", "rdinit=/gone root=/dev/gone");
  guest.start();
  guest.await_boot_of("2-good");
  guest.await_message("2-good.conf passed");
  guest.must("tallyctl install && tallyctl mirror add /dev/vdc1 && tallyctl arm 3-broken --tries 2");
  EXPECT_THAT(guest.must("tallyctl mirror list"),
              testing::ContainsRegex("in-use +/dev/vda1\n.* in-step +/dev/vdc1"));
  guest.power_off();
  EXPECT_THAT(second.partition(0).list(),
              testing::ElementsAre("1-old.conf", "2-good.conf", "3-broken+2-0.conf"));

  std::filesystem::rename(guest.disk.image(), guest.workspace / "first.img");
  std::filesystem::rename(second.image(), guest.disk.image());
  guest.more_disks.clear();
  guest.start();
  guest.await_boot_of("2-good");
  guest.await_startup();
  EXPECT_EQ(guest.boots(), 3U);
  guest.await_message("3-broken.conf failed on try 2: never reached userspace");
  EXPECT_THAT(guest.entries(), testing::Contains("3-broken+0-2.conf"));
  EXPECT_THAT(guest.shell("tallyctl doctor").output,
              HasSubstr("the mirrored ESP " + first_uuid + " is missing"));
  guest.must("tallyctl unlink 3-broken");
  guest.power_off();

  // The first disk returns with what it had, and catches up.
  std::filesystem::rename(guest.disk.image(), second.image());
  std::filesystem::rename(guest.workspace / "first.img", guest.disk.image());
  guest.more_disks = {second.image()};
  guest.esp.put("/loader/loader.conf", "default 1-old\n");
  std::filesystem::remove(guest.workspace / "nvram.fd");
  guest.start();
  guest.await_boot_of("1-old");
  guest.await_startup();
  EXPECT_THAT(guest.entries(), testing::ElementsAre("1-old.conf", "2-good.conf"));
  EXPECT_THAT(guest.must("tallyctl mirror list"),
              testing::ContainsRegex("in-use +/dev/vda1\n.* in-step +/dev/vdc1"));
}

}  // namespace
}  // namespace tally::test
