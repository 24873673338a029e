// Upgrades that break a server on Btrfs. scripts/stock-guest/make-upgrades makes them from Debian's packages.
#include <gmock/gmock.h>

#include "shared/text.hpp"
#include "test/harness/guest.hpp"
#include "test/stock/story.hpp"

namespace tally::test {
namespace {

using testing::AllOf;
using testing::ContainsRegex;
using testing::HasSubstr;
using testing::Not;
using testing::SizeIs;

class BtrfsServer : public StockGuest {
 public:
  explicit BtrfsServer(Flavour flavour, SecureBoot secure_boot = SecureBoot::Off)
      : StockGuest(flavour, secure_boot) {
    start();
    const std::string instructions = follow_readme(*this);
    if (secure_boot == SecureBoot::On) enrol_key(instructions);
    must(R"(echo 'units = ["ssh.service"]' >/etc/tallyboot/health.toml)");
    must("useradd -m user && mkdir /var/lib/shop && sqlite3 /var/lib/shop/db 'create table orders(name)'");
    reboot();
    await_verdict(*this);
  }

  // apt then has this repository beside its mirror.
  void offer(const std::string& repository) {
    must("echo 'deb [trusted=yes] file:/srv/upgrades/" + repository +
         " ./' >/etc/apt/sources.list.d/new.list");
    apt("update");
    packages_ = must("dpkg-query -W | md5sum");
  }

  // The database is running from before the upgrade on, as a server's would be.
  void start_database() {
    must(
        "mkfifo /run/in /run/out; sqlite3 /var/lib/shop/db <>/run/in 1<>/run/out & echo 'select 1;' "
        ">/run/in; read </run/out");
  }

  void work_on(const std::string& word) {
    word_ = word;
    must(concat({"echo \"insert into orders values('", word, "'); select 1;\" >/run/in; read </run/out"}));
    must(concat({"echo ", word, " >/home/user/letter; echo user:", word, " | chpasswd && sync"}));
    password_ = must("grep ^user: /etc/shadow");
    started_options();
  }

  // No key is pressed before the login prompt of the restored system.
  void expect_restore(const std::string& cause, size_t boots) {
    console().await("tallyrestore: going back to snapshot");
    skip_to_this_boot();
    log_in();
    await_verdict(*this);
    EXPECT_THAT(started_options(), SizeIs(boots));
    EXPECT_THAT(must("tallyctl status"), ContainsRegex("Undone: .*" + cause));
    EXPECT_THAT(must("tallyctl history"), ContainsRegex("undone.*" + cause));
    EXPECT_THAT(must("run-parts /etc/update-motd.d"), ContainsRegex("tallyboot: .* was undone: .*" + cause));
    EXPECT_THAT(must("tallyctl status --prometheus"),
                ContainsRegex("last_rollback_timestamp_seconds.*" + cause));
    EXPECT_EQ(must("dpkg-query -W | md5sum"), packages_);
    EXPECT_EQ(must("dpkg --audit && dpkg --verify && systemctl is-active ssh"), "active\n");
    EXPECT_EQ(must("cat /home/user/letter; sqlite3 /var/lib/shop/db 'select * from orders' | tail -n 1"),
              word_ + "\n" + word_ + "\n");
    EXPECT_EQ(must("grep ^user: /etc/shadow"), password_);
    expect_no_alarm(*this);
  }

 private:
  std::string packages_;
  std::string word_;
  std::string password_;
};

TEST(StockBtrfs, AnUnattendedUpgradeIsUndoneAndHeldUntilANewerOnePasses) {
  BtrfsServer server(Flavour::Btrfs);
  server.must("echo 'keep = 1' >>/etc/tallyboot/snapshots.toml");
  server.offer("dead-service");
  server.start_database();
  server.must("unattended-upgrade -v");
  server.work_on("first");
  server.leave("systemctl reboot");
  server.expect_restore("ssh.service", 4);
  EXPECT_THAT(server.must("tallyctl status"), AllOf(HasSubstr("'unattended-upgrade' was undone"),
                                                    ContainsRegex("Held back: openssh-server=.*\\+1;")));

  EXPECT_THAT(server.must("unattended-upgrade -v"), HasSubstr("No packages found that can be upgraded"));
  server.offer("mended-service");
  server.must("unattended-upgrade -v");
  EXPECT_THAT(server.must("dpkg-query -W openssh-server"), testing::EndsWith("+2\n"));
  server.reboot();
  expect_blessing(server);
  server.must(await_unit("tallyboot-snapshot.service"));
  EXPECT_THAT(lines_of(server.must("tallyctl snapshot list")), testing::ElementsAre(HasSubstr("last good")));
  EXPECT_THAT(server.must("btrfs subvolume list /; ls /boot/efi/loader/entries"),
              Not(ContainsRegex("/[12]/root|snapshot-1")));
  EXPECT_THAT(server.must("tallyctl status"), Not(ContainsRegex("Held back|Undone")));
}

TEST(StockBtrfs, ABrokenLibcAndAPowerCutInDpkgAreUndone) {
  BtrfsServer server(Flavour::Btrfs);
  server.must("echo 1 >/etc/kernel/tries");
  server.offer("dead-init");
  server.start_database();
  server.shell("apt-get -y upgrade");
  server.work_on("first");
  // systemctl no longer starts, and this signal asks for the same.
  server.leave("kill -RTMIN+5 1");
  server.expect_restore("never reached userspace", 2);

  server.offer("endless-script");
  server.start_database();
  server.must("apt-get -y upgrade &>/dev/null &:");
  server.console().await("The script hangs.");
  server.work_on("second");
  server.power_on();
  server.expect_restore("the machine went down before dpkg had finished", 1);

  server.must(R"(echo 'on_failure = "reboot"' >>/etc/tallyboot/snapshots.toml)");
  server.offer("dead-libc");
  server.started_options();
  server.leave("apt-get -y upgrade");
  server.expect_restore("no program starts", 1);
}

// Its root is @ in LUKS, beside @home and a /boot of its own. The settings are those of docs/debian.md.
TEST(StockBtrfs, AUnifiedKernelAndABadServiceAreUndoneOnAnEncryptedRoot) {
  BtrfsServer server(Flavour::BtrfsEncrypted, SecureBoot::On);
  server.must(
      R"(cd /etc/kernel; printf 'layout=uki\nuki_generator=ukify\n' >install.conf; echo 1 >tries; )"
      R"(printf '[UKI]\nSecureBootPrivateKey=%skey.pem\nSecureBootCertificate=%scert.pem\n' /etc/tallyboot/signing/{,} >uki.conf; )"
      R"(sed 's/$/ panic=10 rd.shell=0 rd.emergency=reboot/; s/initrd=[^ ]* //' /proc/cmdline >cmdline; cd)");
  server.must("kernel-install add-all");
  server.reboot();
  expect_blessing(server);
  EXPECT_THAT(server.must("tallyctl status"), ContainsRegex("Booted: [^ ]*amd64.efi"));

  server.offer("dead-service");
  server.start_database();
  EXPECT_THAT(server.apt("install openssh-server /srv/kernels/good.deb"),
              HasSubstr("checks FAIL: ssh.service"));
  server.work_on("first");
  server.leave("systemctl reboot");
  // The running kernel has a try as an image, and one through the entry that it had before.
  server.expect_restore("ssh.service", 4);
  EXPECT_THAT(server.must("uname -r; ls /boot /boot/efi/EFI/Linux"), Not(HasSubstr("cloud")));
  server.reboot();
  EXPECT_THAT(server.must("tallyctl status"), ContainsRegex("Booted: [^ ]*amd64.efi"));
}

}  // namespace
}  // namespace tally::test
