// Snapshots on real Btrfs, with real apt. test/snapshot has the policy, and test/stock the stock machines.
#include <gmock/gmock.h>

#include "test/harness/guest.hpp"

namespace tally::test {
namespace {

using testing::AllOf;
using testing::HasSubstr;

class Snapshots : public testing::Test {
 protected:
  Snapshots() {
    guest.start();
    guest.await_boot_of("btrfs");
    guest.await_startup();
  }

  void await_restore() {
    guest.console().await("tallyrestore: going back to snapshot");
    guest.await_boot_of("btrfs");
  }

  void expect_refusal(const std::string& command, const std::string& cause) {
    const std::string inspect = "find /efi /etc/tallyboot -type f | sort; dpkg-query -W app";
    const std::string before = guest.must(inspect);
    const Outcome outcome = guest.shell(command);
    EXPECT_NE(outcome.status, 0);
    EXPECT_THAT(outcome.output, HasSubstr(cause));
    EXPECT_EQ(guest.must(inspect), before);
  }

  // Each of these faults stops the command, and is then mended.
  void expect_refusals(const std::string& command) {
    guest.must("btrfs filesystem mkswapfile -s 16m /swapfile && swapon /swapfile");
    expect_refusal(command, "the swap file /swapfile is in the root's subvolume");
    guest.must("swapoff /swapfile && rm /swapfile; cat /dev/zero >/efi/filler; true");
    expect_refusal(command, "KiB free; remove an old kernel");
    guest.must(
        "rm /efi/filler && fallocate -l $(($(df --output=avail -m / | tail -n 1) - 100))M /filler && sync");
    expect_refusal(command, "and a snapshot needs 256; make room there");
    guest.must("rm /filler && sync");
  }

  Guest guest{guest_file("btrfs")};
};

TEST_F(Snapshots, AnUpgradeThatBreaksAServiceIsUndone) {
  guest.must("echo 1 >/etc/kernel/tries; tallyctl snapshot enable");
  EXPECT_THAT(guest.must("apt-get -y install /root/app_2.deb"), HasSubstr("checks FAIL: app.service failed"));
  guest.must("echo kept >/etc/own && echo kept >/var/lib/own");
  guest.leave("systemctl reboot");
  guest.await_boot_of("btrfs");
  await_restore();
  guest.await_message("was undone");
  EXPECT_EQ(guest.must("dpkg -V app; dpkg-query -W app; systemctl is-active app; cat /etc/own /var/lib/own"),
            "app\t1\nactive\nkept\nkept\n");
  EXPECT_THAT(guest.must("tallyctl status"),
              AllOf(HasSubstr("'apt-get install app_2.deb' was undone: the boot failed: app.service failed"),
                    HasSubstr("Held back: app=2")));
  EXPECT_EQ(guest.boots(), 3U);
}

TEST_F(Snapshots, DpkgAloneIsARunAndIsUndoneOnAFullDisk) {
  guest.must(
      "echo old:x:900:900::/nonexistent:/bin/false >>/etc/passwd; install -o old /dev/null /usr/lib/olds");
  guest.must(
      R"(mkdir -p p/DEBIAN; printf 'Package: p\nVersion: 1\nArchitecture: all\n' >p/DEBIAN/control; )"
      R"(echo 'sed -i s/^old:/new:/ /etc/passwd; rm /usr/lib/olds; touch /etc/new' >p/DEBIAN/postinst; )"
      "chmod 755 p/DEBIAN/postinst; dpkg-deb -b p; echo 1 >/etc/kernel/tries; tallyctl snapshot enable");
  guest.must("dpkg -i p.deb /root/app_2.deb");
  guest.must("echo kept >/etc/own; fallocate -l 9G /var/filler; cat /dev/zero >>/var/filler; sync");
  guest.leave("systemctl reboot");
  guest.await_boot_of("btrfs");
  await_restore();
  guest.await_message("was undone");
  EXPECT_EQ(
      guest.must("dpkg -V app; dpkg-query -W app; systemctl is-active app; cat /etc/own; test ! -e /etc/new"),
      "app\t1\nactive\nkept\n");
  EXPECT_EQ(guest.must("id -u new; stat -c %U /usr/lib/olds"), "900\nold\n");
  EXPECT_THAT(guest.must("tallyctl status"),
              AllOf(testing::ContainsRegex("'dpkg .*' was undone"), HasSubstr("app=2")));
}

TEST_F(Snapshots, BadSetUpsAreRefusedBeforeAnythingChanges) {
  guest.must("mount -o subvolid=5 /dev/vdb /mnt");
  expect_refusal("tallyctl --root /mnt snapshot enable", "/mnt is no subvolume of its own");
  expect_refusals("tallyctl snapshot enable");
  guest.must("tallyctl snapshot enable");
  expect_refusals("apt-get -y install /root/app_3.deb");
  guest.must("apt-get -y install /root/app_3.deb");
}

TEST_F(Snapshots, TheVerbsWorkAndANestedSubvolumeSurvivesAPowerCutInTheRestore) {
  guest.must("btrfs subvolume create /usr/nested && echo kept >/usr/nested/file && tallyctl snapshot enable");
  guest.must("tallyctl snapshot create --note 'by hand' && dpkg -i /root/app_3.deb");
  guest.must("rm -r /usr/lib/modules/*/kernel/net /usr/share/perl5 && echo new >/etc/new");
  EXPECT_THAT(guest.must("tallyctl snapshot list"),
              HasSubstr("pending    @tallyboot/@rootfs/1/root  by hand"));
  EXPECT_THAT(guest.must("tallyctl snapshot diff 1"),
              AllOf(HasSubstr("app: 3 -> 1\n"), HasSubstr("/etc/new\n")));
  expect_refusal("tallyctl snapshot delete 1", "the last good one");
  guest.must("tallyctl snapshot restore 1");
  guest.leave("systemctl reboot");
  guest.console().await("tallyrestore: going back to snapshot");
  guest.start();
  await_restore();
  guest.await_message("was undone");
  guest.must(await_unit("tallyboot-snapshot.service"));
  guest.must("test ! -e /etc/new -a -d /usr/lib/modules/*/kernel/net");
  EXPECT_EQ(guest.must("dpkg-query -W app; cat /usr/nested/file"), "app\t1\nkept\n");
  EXPECT_EQ(guest.must("tallyctl snapshot retry"), "apt may install these again: app=3\n");
  guest.must("tallyctl snapshot delete 2 && tallyctl snapshot disable");
  EXPECT_THAT(guest.must("btrfs subvolume list /; ls /efi/loader/entries"),
              testing::Not(testing::ContainsRegex("@tallyboot|snapshot")));
}

}  // namespace
}  // namespace tally::test
