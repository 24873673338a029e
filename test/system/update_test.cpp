// Kernels, services, modules and A/B partitions. Nothing is sent to a machine while it recovers.
#include <gmock/gmock.h>

#include "shared/text.hpp"
#include "test/harness/bench.hpp"
#include "test/harness/releases.hpp"

namespace tally::test {
namespace {

using testing::AllOf;
using testing::ElementsAre;
using testing::HasSubstr;

class Update : public testing::Test {
 protected:
  Update() {
    guest.put("/usr/share/mender/modules/v3/single-file",
              read(project_path("build/peers/usr/share/mender/modules/v3/single-file")), true);
    write(releases.sources / "dest_dir", "/var/mcu");
    write(releases.sources / "filename", "firmware");
    write(releases.sources / "app.service",
          "[Service]\nType=notify\nNotifyAccess=all\nExecStart=sh @TREE@/run\n");
  }

  std::string service(const std::string& version,
                      const std::string& script = "systemd-notify --ready; exec sleep infinity") const {
    write(releases.sources / "app/run", concat({"echo ", version, " >/run/app\n", script}));
    return "[[component]]\nname = 'app'\nkind = 'service'\nunit = 'app.service'\ntree = 'app'\n";
  }

  std::string module(const std::string& version) const {
    write(releases.sources / "firmware", version + "\n");
    return "[[component]]\nname = 'mcu'\nkind = 'module'\nmodule = 'single-file'\nfiles = ['firmware', "
           "'filename', 'dest_dir']\n";
  }

  // Of the service, once it is up, and of the firmware.
  std::string versions() {
    return guest.must(await_unit("app.service") +
                      " && systemctl is-active -q app && cat /run/app /var/mcu/firmware");
  }

  Guest guest;
  Releases releases{guest, "[services]\nstart_timeout = '20s'\nstable_for = '4s'\n"};
};

TEST_F(Update, AKernelAServiceAndAModuleCommitTogetherAndGoBackTogether) {
  releases.add("2.0", Releases::kernel("2.0") + service("2.0") + module("2.0"));
  releases.add("3.0", Releases::kernel("3.0", "sick") + service("3.0") + module("3.0"));
  releases.start_guest();
  releases.install("2.0");
  guest.await_boot_of("2.0");
  EXPECT_EQ(releases.await_ending("2.0"), "release 2.0 is committed\n");
  guest.await_message("update-1.conf passed");
  EXPECT_EQ(versions(), "2.0\n2.0\n");
  EXPECT_THAT(guest.entries(), ElementsAre("1-old.conf", "update-1.conf"));
  EXPECT_EQ(guest.must("systemctl is-system-running --wait"), "running\n");

  releases.install("3.0");
  guest.await_boot_of("2.0");
  releases.await_ending("3.0");
  EXPECT_EQ(guest.boots(), 4U);
  EXPECT_EQ(versions(), "2.0\n2.0\n");
  EXPECT_THAT(
      guest.must("tallyupdate status"),
      AllOf(HasSubstr("Installed: 2.0"), HasSubstr("release 3.0 failed"), HasSubstr("probe.service failed")));
  const Outcome again = guest.shell("mount -r /dev/vdc /mnt && tallyupdate install /mnt/3.0");
  EXPECT_EQ(again.status, 1);
  EXPECT_THAT(again.output, AllOf(HasSubstr("failed before"), HasSubstr("probe.service failed")));
}

TEST_F(Update, AServiceSwitchesWithoutARebootAndBackByItself) {
  releases.add("1", service("1") + module("1"));
  releases.add("2", service("2") + module("2"));
  releases.add("never-ready", service("3", "exec sleep infinity") + module("3"));
  releases.add("crashes", service("4", "systemd-notify --ready; sleep 2; exit 1") + module("4"));
  releases.start_guest();
  guest.must("mount -r /dev/vdc /mnt && tallyupdate install /mnt/1 && tallyupdate install /mnt/2");
  EXPECT_EQ(versions(), "2\n2\n");
  EXPECT_THAT(guest.shell("tallyupdate install /mnt/never-ready").output,
              HasSubstr("was reverted: app: app.service did not become active within 20 s"));
  EXPECT_THAT(guest.shell("tallyupdate install /mnt/crashes").output,
              HasSubstr("was reverted: app: app.service crashed"));
  EXPECT_EQ(guest.must("systemctl is-active app.service && cat /run/app /var/mcu/firmware"),
            "active\n2\n2\n");
  guest.must("umount /mnt && tallyupdate rollback");
  EXPECT_EQ(versions(), "1\n1\n");
  EXPECT_EQ(guest.boots(), 1U);
}

TEST_F(Update, AServiceThatMigratesItsDataAndFailsLeavesTheOldData) {
  guest.put("/etc/tallyboot/update.toml",
            "compatible = 'guest'\n[services]\nstable_for = '4s'\ncheckpoint = ['/srv/app']\n");
  // It writes its data only as it stops, so a copy from before that would lack it.
  releases.add("1", service("1",
                            "mkdir -p /srv/app; trap 'echo 1 >>/srv/app/db; exit' TERM; systemd-notify "
                            "--ready; sleep infinity & wait"));
  releases.add("2", service("2", "cd /srv/app; mv db moved; chown 7 .; systemd-notify --ready; exit 1"));
  releases.start_guest();
  guest.must("mount -r /dev/vdc /mnt && tallyupdate install /mnt/1");
  EXPECT_THAT(guest.shell("tallyupdate install /mnt/2").output, HasSubstr("was reverted: app: app.service"));
  EXPECT_EQ(guest.must("systemctl is-active app; cd /srv; stat -c %u app; cat /run/app app/db "
                       ".tallyboot-app/failed/moved"),
            "active\n0\n1\n1\n1\n");
}

TEST_F(Update, ASubvolumeAndAMountOutliveTheirCheckpoint) {
  guest.put("/etc/tallyboot/update.toml",
            "compatible = 'guest'\n[services]\nstable_for = '4s'\ncheckpoint = ['/srv/app']\n");
  releases.add("1", service("1"));
  releases.add("2", service("2", "cd /srv/app; echo 2 >db; systemd-notify --ready; exit 1"));
  releases.start_guest();
  guest.must(
      "dpkg -i /root/btrfs-progs/*.deb; truncate -s 2G /disk; mkfs.btrfs -q /disk; mount -o loop /disk /srv");
  guest.must("mount -r /dev/vdc /mnt && tallyupdate install /mnt/1");
  guest.must(
      "mkdir -p /srv/app/deep/mount; cd /srv/app; btrfs subvolume create deep/volume; mount -t tmpfs - "
      "deep/mount; "
      "echo 1 | tee db deep/volume/db deep/mount/db; cd /");
  EXPECT_THAT(guest.shell("tallyupdate install /mnt/2").output, HasSubstr("was reverted: app: app.service"));
  EXPECT_EQ(guest.must("cd /srv/app; cat db deep/volume/db deep/mount/db"), "1\n1\n1\n");
}

constexpr uint64_t kSlotBytes = 36 * kMebibyte;

void fill_slot(const Fat& fat, const std::string& version, const std::string& options) {
  fat.format(kSlotBytes);
  fat.copy("/EFI/BOOT/BOOTX64.EFI", loader_file());
  fat.copy("/vmlinuz", guest_file("vmlinuz"));
  fat.copy("/initrd.img", guest_file("initrd.img"));
  fat.put("/loader/entries/linux.conf",
          "linux /vmlinuz\ninitrd /initrd.img\noptions " + guest_options(version, options) + "\n");
}

TEST(Partitions, AnUpdateCommitsAndSynchronisesAndFailuresReturnToTheOldOne) {
  Guest guest;
  Releases releases(guest, "[slots]\npartitions = ['/dev/vda1', '/dev/vda2']\n");
  guest.put("/etc/fstab", "/dev/vdb / ext4 defaults 0 0\n");
  const Disk disk(guest.disk.image(), kSlotBytes);
  disk.create({kEspType, kEspType});
  fill_slot(disk.partition(0), "1.0", "");
  for (const std::string version : {"2.0", "sick", "blank"}) {
    write(releases.sources / version, std::string(kMebibyte, 'x'));
    std::filesystem::resize_file(releases.sources / version, kSlotBytes);
    if (version != "blank") fill_slot({releases.sources / version, 0}, version, "");
    releases.add(version, "[[component]]\nname = 'boot'\nkind = 'partition'\nimage = '" + version + "'\n");
  }
  const auto expect_both_hold_the_good_image = [&] {
    for (const size_t slot : {0U, 1U})
      EXPECT_TRUE(disk.read_raw(slot, kSlotBytes) == read(releases.sources / "2.0")) << slot;
    EXPECT_THAT(
        guest.must("tr -d '\\0' "
                   "</sys/firmware/efi/efivars/LoaderDevicePartUUID-4a67b082-0a4c-41cf-b6c7-440b29bb8c4f"),
        HasSubstr(Disk::uuid_of(1)));
    EXPECT_THAT(guest.must("tallyupdate status"),
                AllOf(HasSubstr("Installed: 2.0"), testing::Not(HasSubstr("Warning"))));
  };

  releases.start_guest("1.0");
  releases.install("2.0");
  guest.await_boot_of("2.0");
  EXPECT_EQ(releases.await_ending("2.0"), "release 2.0 is committed\n");
  expect_both_hold_the_good_image();

  releases.install("sick");
  guest.await_boot_of("sick");
  guest.await_boot_of("2.0");
  EXPECT_THAT(releases.await_ending("sick"), HasSubstr("was reverted: probe.service failed"));
  expect_both_hold_the_good_image();

  releases.install("blank");
  guest.await_boot_of("2.0");
  EXPECT_THAT(releases.await_ending("blank"), HasSubstr("/dev/vda1 did not boot"));
  expect_both_hold_the_good_image();
  EXPECT_EQ(guest.boots(), 5U);
}

// The releases come through named pipes, so that each stops halfway for as long as the test likes.
TEST_F(Update, AnApplicationInstallsAndCancelsOverTheBusAndAnotherUserOnlyReads) {
  for (const char* version : {"1", "2"}) {
    must_run({project_path("build/bin/tallyupdate"), "sign", releases.add(version, module(version)), "--key",
              releases.sources / "key.pem", "--output",
              releases.sources / "bundles" / concat({version, ".tally"})});
  }
  guest.put("/usr/local/bin/api", R"(#!/bin/sh
verb=$1; shift; exec busctl $verb org.tallyboot.Update1 /org/tallyboot/Update1 org.tallyboot.Update1 "$@")",
            true);
  guest.put("/usr/local/bin/await", "#!/bin/bash\ngrep -m1 -- \"$1\" <(tail -F -n +1 --pid=$$ /run/signals)",
            true);
  guest.put(
      "/etc/dbus-1/system.d/app.conf",
      R"(<busconfig><policy user="daemon"><allow send_destination="org.tallyboot.Update1"/></policy></busconfig>)");
  releases.start_guest();
  const std::string as_nobody = "setpriv --reuid=nobody --regid=nogroup --clear-groups ";
  EXPECT_EQ(guest.must(as_nobody + "api get-property Phase"), "s \"idle\"\n");
  EXPECT_EQ(guest.must("systemctl is-active tallyboot-bus"), "active\n");
  guest.must(
      "mount -r /dev/vdc /mnt && mkfifo /run/1 /run/2 /run/go && setsid -f busctl monitor --json=short "
      "--match type=signal >/run/signals 2>&1; until grep -qs Probe /run/signals; do busctl emit / org.test "
      "Probe; done");
  const auto feed = [&](const std::string& version) {
    guest.must(concat({"setsid -f sh -c '(head -c -1 $0; cat /run/go; tail -c 1 $0) >/run/", version,
                       "' /mnt/", version, ".tally &>/dev/null"}));
  };

  feed("1");
  EXPECT_EQ(guest.must("api call Install 'sa{sv}' /run/1 0"), "u 1\n");
  guest.must("await 'fetching mcu'");
  EXPECT_THAT(guest.must(as_nobody + "api get-property Progress"), HasSubstr("(stt) \"fetching mcu\" "));
  for (const char* call :
       {"Cancel", "Install 'sa{sv}' /mnt/2 0", "HoldReboot su x 1", "Inspect s /mnt/2", "Reset 'a{sv}' 0"})
    EXPECT_THAT(guest.shell(as_nobody + "api call " + call).output, HasSubstr("Access denied")) << call;
  EXPECT_THAT(guest.must(as_nobody + "api call GetStatus"), HasSubstr("downloading"));
  EXPECT_THAT(guest.must(": >/run/go; await JobEnded"), HasSubstr("[1,\"committed\","));

  feed("2");
  const std::string as_named_user = "setpriv --reuid=daemon --regid=daemon --clear-groups ";
  EXPECT_EQ(guest.must(as_named_user + "api call Install 'sa{sv}' /run/2 0"), "u 2\n");
  guest.must("await '\"DesiredVersion\":{\"type\":\"s\",\"data\":\"2\"'");
  EXPECT_THAT(guest.must(as_named_user + "api call Cancel"), HasSubstr("it was cancelled"));
  guest.must("await '.2,\"cancelled\"'");
  EXPECT_EQ(guest.must("api get-property Version Phase; cat /var/mcu/firmware"), "s \"1\"\ns \"idle\"\n1\n");
}

TEST_F(Update, InstancesAndTheirConfigurationAreWatchedAndAnInhibitorIsHeeded) {
  write(releases.sources / "app@.service",
        "[Service]\nExecStart=sh @TREE@/run %i\nStateDirectory=app/%i\nRestart=on-failure\n");
  write(
      releases.sources / "app/run",
      "cp /etc/app.conf $STATE_DIRECTORY; grep -qx \"not $1\" /etc/app.conf && exit 3; exec sleep infinity");
  const auto with_config = [&](const std::string& text) {
    write(releases.sources / "app.conf", text + "\n");
    return "[[component]]\nname = 'app'\nkind = 'service'\nunit = 'app@.service'\ntree = 'app'\ninstances = "
           "['a', 'b']\n"
           "[[component]]\nname = 'settings'\nkind = 'config'\nrestart = ['app@a.service', 'app@b.service']\n"
           "[[component.file]]\nsource = 'app.conf'\npath = '/etc/app.conf'\n";
  };
  releases.add("1", with_config("one"));
  releases.add("2", with_config("not b"));
  releases.add("3", Releases::kernel("3"));
  releases.start_guest();
  guest.must("mount -r /dev/vdc /mnt && tallyupdate install /mnt/1");
  EXPECT_THAT(guest.shell("tallyupdate install /mnt/2").output,
              testing::ContainsRegex("was reverted: settings: app@b.service"));
  EXPECT_EQ(guest.must("systemctl start app@a app@b; cat /etc/app.conf; ls -1 /var/lib/app"), "one\na\nb\n");

  guest.must("systemctl kill -s KILL app@a");
  guest.must("grep -m1 'Scheduled restart' <(journalctl -f -u app@a -o cat -n 5 2>&1)");
  EXPECT_THAT(guest.must("tallyupdate status"),
              AllOf(HasSubstr("app@a.service: crashed"), HasSubstr("app@b.service: active")));

  guest.must(
      "mkfifo /run/held /run/go; systemd-run systemd-inhibit --who=backup --why=copying sh -c 'echo "
      ">/run/held; cat /run/go'; cat /run/held");
  guest.must("setsid -f tallyupdate install /mnt/3 </dev/null &>/dev/console");
  guest.console().await("the reboot waits for backup");
  guest.leave("sh -c 'echo >/run/go'");
  guest.await_boot_of("3");
  EXPECT_EQ(releases.await_ending("3"), "release 3 is committed\n");
}

}  // namespace
}  // namespace tally::test
