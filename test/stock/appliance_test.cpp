// The example appliance: a Debian tree with nothing masked, on the disk that `tallyupdate image` makes.
#include <gmock/gmock.h>
#include <unistd.h>

#include <random>

#include "shared/text.hpp"
#include "test/harness/appliance.hpp"

namespace tally::test {
namespace {

using testing::AllOf;
using testing::ContainsRegex;
using testing::HasSubstr;

constexpr const char* kGuestbook = "busybox wget -q -O - http://127.0.0.1:8080/cgi-bin/guests";

// Returns the lines of the manual's code blocks in that section, with continued lines joined.
Strings commands_in_manual(const std::string& heading) {
  std::string text = read(project_path("docs/appliances.md"));
  text = text.substr(text.find(heading) + heading.size());
  text.resize(text.find("\n## "));
  for (size_t at = 0; (at = text.find("\\\n")) != std::string::npos;) text.erase(at, 2);
  Strings commands;
  bool is_code = false;
  for (const std::string& line : lines_of(text)) {
    if (is_code && line != "```") commands.push_back(line);
    if (line.starts_with("```")) is_code = line == "```sh";
  }
  return commands;
}

TEST(Appliances, TheManualsFiveCommandsNeedNoRoot) {
  const Strings commands = commands_in_manual("## From a tree to an updated appliance");
  ASSERT_THAT(commands, testing::SizeIs(5));
  const Appliance example;
  example.shell("mkdir bin; cp $1/tallyupdate bin");
  Strings user;
  if (::geteuid() == 0) {
    example.shell("chown -R 65534:65534 .");
    user = {"setpriv", "--reuid=65534", "--regid=65534", "--clear-groups", "--pdeathsig=keep"};
  }
  const auto as_user = [&](const std::string& command) {
    Strings words = user;
    words.insert(words.end(),
                 {"env", "-i", "-C", example.path(), "PATH=" + (example / "bin").string() + ":/usr/bin:/bin",
                  "sh", "-c", "test $(id -u) != 0 && exec " + command});
    return words;
  };
  for (size_t i = 0; i < 3; ++i) must_run(as_user(commands[i]));

  const Workspace logs;
  Qemu machine(as_user(commands[3]), logs.path());
  SerialPort& console = machine.console();
  const auto log_in = [&] {
    console.await("root@guestbook:~# ");
    console.send("stty raw -echo; export TERM=dumb; echo @''ready; exec bash 2>/dev/null\n");
    console.await("@ready\n");
    EXPECT_EQ(console.run("dmesg -n 1; systemctl is-system-running --wait | tail -n 1").status, 0);
  };
  log_in();
  EXPECT_THAT(console.run("tallyupdate status").output, ContainsRegex("Installed: 1.0\n"));
  console.run(concat({kGuestbook, " --post-data Ada"}));
  console.send(commands[4] + " 2>&1\n");
  console.await("rebooting softly");
  log_in();
  EXPECT_THAT(console.run("tallyupdate history").output, HasSubstr("release 1.1 is committed"));
  EXPECT_THAT(console.run(concat({kGuestbook, "; systemctl is-system-running"})).output,
              HasSubstr("Ada|welcome\nrunning\n"));
}

class ApplianceGuest : public testing::Test {
 protected:
  void start(const Path& disk, const std::string& stem) {
    example.install_in(guest, disk);
    must_run({"truncate", "-s", ">3G", guest.disk.image()});
    guest.start();
    await_boot(stem);
  }
  void await_boot(const std::string& stem) {
    guest.await_boot_of(stem);
    guest.await_startup();
  }
  void update(const std::string& words) {
    guest.must("date +%s >/run/since; mountpoint -q /mnt || mount -r /dev/vdb /mnt");
    guest.leave_or_fail("tallyupdate " + words);
  }
  // Waits for that many starts of userspace, and for the release's ending in the last.
  std::string ending_after(size_t starts, const std::string& version, const std::string& stem) {
    for (size_t i = 0; i < starts; ++i) guest.await_boot_of(stem);
    // A soft reboot keeps the boot's id, and with it the earlier endings.
    std::string ending = guest.must("grep -m 1 '^release " + version + " \\(is committed\\|failed\\)' " +
                                    "<(journalctl -b -f -n all -o cat -t tallyboot -S @$(cat /run/since "
                                    "2>/dev/null || echo 1) 2>/dev/null)");
    EXPECT_EQ(guest.shell("systemctl is-system-running --wait").output, "running\n")
        << guest.shell("systemctl status --failed").output;
    return ending;
  }
  std::string verified_layers() { return guest.must("dmsetup status | grep -c 'verity V'"); }

  Appliance example;
  const Workspace no_disks;
  Guest guest{no_disks.path()};
};

class SecureAppliance : public ApplianceGuest {
 protected:
  SecureAppliance() {
    example.prepare_for_tests();
    example.shell("openssl rsa -in /usr/share/ovmf/PkKek-1-snakeoil.key -passin pass:snakeoil -out db.key");
    example.describe("1.0", {}, "verity = true\n");
    example.describe_image(
        "1.0", "signed",
        "[secure_boot]\nkey = 'db.key'\ncertificate = '/usr/share/ovmf/PkKek-1-snakeoil.pem'\n");
    example.shell("tallyupdate image image.toml --key key.pem --output disk.img");
    guest.hardware.has_secure_boot = true;
  }

  void start_and_update() {
    start(example / "disk.img", "signed");
    EXPECT_EQ(guest.must("od -An -j4 -tu1 /sys/firmware/efi/efivars/SecureBoot-*"), "   1\n");
    guest.must(concat({kGuestbook, " --post-data Ada"}));
    update("install /mnt/1.1");
    EXPECT_EQ(ending_after(1, "1.1", "signed"), "release 1.1 is committed\n");
    EXPECT_EQ(guest.boots(), 1U);
  }

  // Turns the probe's "<" into a "=", in the newest image.
  void flip_a_bit() {
    guest.must(
        "cd /var/lib/tallyboot/rootfs/images; image=$(ls -t | head -n 1); printf = | dd of=$image bs=1 "
        "conv=notrunc,fsync "
        "seek=$(LC_ALL=C grep -abo '<probe>' $image | cut -d: -f1)");
  }
};

TEST_F(SecureAppliance, UpdatesSoftlyPutsItsDataBackAndResets) {
  write(example / "1.2/usr/share/guestbook/schema/3.sql", "alter table guests rename to visitors;");
  write(example / "1.2/etc/tallyboot/health.d/zz.toml", "deadline = '60s'\n");
  example.add_increment("1.1", {"1.1"}, {});
  example.add_increment("1.2", {"1.1", "1.2"}, {"1.1"});
  start_and_update();
  EXPECT_GT(std::stoul(guest.must("df -BM --output=size /sysroot | tail -n 1")), 2500U);
  const std::string id = guest.must("cat /sysroot/etc/machine-id");
  EXPECT_THAT(id, testing::MatchesRegex("[0-9a-f]{32}\n"));
  EXPECT_THAT(guest.must("cat /run/initramfs/fsck.log; journalctl -o cat -t systemd-fsck"),
              AllOf(HasSubstr("data: clean"), HasSubstr("fsck.fat")));
  EXPECT_THAT(guest.must("findmnt -no OPTIONS /var/lib/tallyboot"),
              AllOf(HasSubstr("noexec"), HasSubstr("nosymfollow")));
  EXPECT_THAT(guest.must("findmnt -no OPTIONS /var/log"), testing::Not(HasSubstr("nosymfollow")));
  EXPECT_THAT(guest.must("ls -ld /var/log/journal"), HasSubstr("+ "));

  update("install /mnt/1.2");
  EXPECT_THAT(ending_after(2, "1.2", "signed"), HasSubstr("failed, and was reverted: check 'guests'"));
  EXPECT_EQ(guest.must(kGuestbook), "Ada|welcome\n");
  EXPECT_EQ(guest.must(
                "sqlite3 /sysroot/var/lib/.tallyboot-guestbook/failed/guests.db 'select name from visitors'"),
            "Ada\n");

  guest.must("echo private >/var/log/note");
  guest.leave_or_fail("tallyupdate reset");
  await_boot("signed");
  EXPECT_EQ(guest.must(concat({kGuestbook, "; ls -1A /sysroot/var/lib; test ! -e /var/log/note"})),
            "\nguestbook\ntallyboot\n");
  EXPECT_EQ(guest.must("cat /etc/machine-id"), id);
  EXPECT_THAT(guest.must("tallyupdate status"), ContainsRegex("Installed: 1.1\n"));
  EXPECT_EQ(verified_layers(), "2\n");
  EXPECT_EQ(guest.boots(), 2U);
}

TEST_F(SecureAppliance, AFlippedBitAndAForgedManifestEachEndOnAVerifiedRelease) {
  // Nothing reads this file at boot, and it lies in its image as it is.
  std::string probe;
  for (std::mt19937 source(1); probe.size() < 65536;) probe += static_cast<char>(source());
  write(example / "probe/usr/share/probe", probe.insert(probe.size() / 2, "<probe>"));
  example.add_increment("1.1", {"probe"}, {});
  write(example / "evil/etc/evil", "");
  example.shell("rm key*.pem; tallyupdate keygen key.pem");
  example.add_increment("6.6", {"evil"}, {});
  example.shell("zstd -d bundles/6.6/*.zst -o bundles/6.6/image");
  start_and_update();

  flip_a_bit();
  guest.leave("sh -c 'sync; echo 3 >/proc/sys/vm/drop_caches; cat /usr/share/probe'");
  EXPECT_THAT(ending_after(1, "1.1", "signed"),
              ContainsRegex("after its commit, a block of image .* has changed"));
  EXPECT_THAT(guest.must("tallyupdate status"), ContainsRegex("Installed: 1.0\n"));
  EXPECT_EQ(verified_layers(), "1\n");

  guest.must("mount -r /dev/vdb /mnt; tallyupdate prepare --force /mnt/1.1");
  flip_a_bit();
  update("apply");
  EXPECT_THAT(ending_after(2, "1.1", "signed"),
              ContainsRegex("reverted: root: a block of image .* has changed"));
  update("install --force /mnt/1.1");
  EXPECT_EQ(ending_after(1, "1.1", "signed"), "release 1.1 is committed\n");

  // Someone with the disk puts their own image, and its manifest, in the place of the increment.
  guest.must(
      "mount -r /dev/vdb /mnt; cd /var/lib/tallyboot/rootfs; image=$(ls -t images | head -n 1); "
      "cp /mnt/6.6/image images/$image; cp /mnt/6.6/manifest manifests/${image%.*}");
  guest.leave("systemctl reboot");
  EXPECT_THAT(ending_after(1, "1.1", "signed"), HasSubstr("its signature matches no trusted key"));
  EXPECT_EQ(guest.must("test ! -e /etc/evil && dmsetup status | grep -c 'verity V'"), "1\n");

  // With no image left, the data partition would be the root.
  guest.must("cd /sysroot; mkdir sbin; cp /bin/busybox sbin/init; rm -r var/lib/tallyboot/rootfs");
  guest.leave("systemctl reboot");
  guest.console().await("tallyroot: no root is verified");
  guest.console().await("BdsDxe: starting");
}

}  // namespace
}  // namespace tally::test
