// Root images, through the initramfs and through soft reboots.
#include <gmock/gmock.h>

#include "shared/text.hpp"
#include "test/harness/releases.hpp"
#include "test/system/random_tree.hpp"

namespace tally::test {
namespace {

using testing::AllOf;
using testing::ElementsAre;
using testing::HasSubstr;

class Roots : public testing::Test {
 protected:
  // Waits for that many starts of userspace with this kernel, and for the release's ending in the last.
  std::string ending_after(size_t starts, const std::string& version, const std::string& kernel = "1-old") {
    for (size_t i = 0; i < starts; ++i) guest.await_boot_of(kernel);
    std::string ending = releases.await_ending(version);
    EXPECT_EQ(guest.shell("systemctl is-system-running --wait").output, "running\n")
        << version << guest.shell("systemctl status --failed").output;
    EXPECT_EQ(guest.must("ls -1 /var/lib/tallyboot/rootfs; test ! -e /run/nextroot"),
              "images\nroots\nroots.copy\n");
    return ending;
  }

  std::string running_root() { return guest.must("cat /etc/release"); }
  std::string boot_id() { return guest.must("cat /proc/sys/kernel/random/boot_id"); }

  // A socket, a stored descriptor and a client that outlast a soft reboot. The client connects when the last
  // process of the old root has been killed, which closes the pipe that it waits on.
  void add_survivors() const {
    guest.add_unit("kept.socket",
                   "[Unit]\nDefaultDependencies=no\n[Socket]\nListenStream=/run/kept\nAccept=yes\n");
    guest.add_unit("kept@.service", "[Service]\nStandardInput=socket\nExecStart=cat /etc/release\n");
    guest.add_unit("client.service", R"([Unit]
DefaultDependencies=no
SurviveFinalKillSignal=yes
IgnoreOnIsolate=yes
[Service]
ExecStart=sh -c 'read x </run/pipe; read now x </proc/uptime; echo $$now >/run/asked; socat -u UNIX-CONNECT:/run/kept CREATE:/run/answer'
)");
    guest.add_unit(
        "mortal.service",
        "[Unit]\nDefaultDependencies=no\n[Service]\nExecStart=sh -c 'exec sleep infinity >/run/pipe'\n");
    guest.add_unit("store.service", R"([Unit]
DefaultDependencies=no
After=basic.target
IgnoreOnIsolate=yes
ConditionPathExists=/etc/release
[Service]
Type=notify
NotifyAccess=all
FileDescriptorStoreMax=1
FileDescriptorStorePreserve=yes
ExecStart=sh -c 'if [ "$$LISTEN_FDS" ]; then cat /dev/fd/3 >/run/stored; else cp /etc/release /run/x; exec 3</run/x; rm /run/x; systemd-notify --fd=3; fi; systemd-notify --ready; exec sleep infinity'
)");
    guest.add_unit("multi-user.target.d/kept.conf", "[Unit]\nWants=kept.socket store.service\n");
  }

  Guest guest;
  Releases releases{guest, "[rootfs]\noverlay = '/var/overlay'\npersistent = ['/home']\n"};
};

TEST_F(Roots, FullRebootsCommitAnImageAndAnIncrementAndLeaveBadRoots) {
  releases.add("1", releases.root("1"));
  releases.add("2", releases.root("2", "1", "rm usr/bin/socat*"));
  releases.add("sick", releases.root("sick", "2", "touch sick"));
  write(releases.sources / "torn.squashfs",
        "hsqs, and nothing that a kernel could mount" + std::string(8192, 'x'));
  releases.add("torn", "[[component]]\nname = 'root'\nkind = 'rootfs'\nimage = 'torn.squashfs'\n");
  releases.start_guest();

  releases.install("1", "--reboot=full");
  EXPECT_EQ(ending_after(1, "1"), "release 1 is committed\n");
  EXPECT_EQ(guest.must("findmnt -no FSTYPE / && echo kept >/home/note && echo lost >/etc/note"), "overlay\n");
  releases.install("2", "--reboot=full");
  EXPECT_EQ(ending_after(1, "2"), "release 2 is committed\n");
  EXPECT_EQ(guest.must("cat /etc/release /home/note; test ! -e /usr/bin/socat && test ! -e /etc/note"),
            "2\nkept\n");

  releases.install("sick", "--reboot=full");
  EXPECT_THAT(ending_after(2, "sick"), HasSubstr("was reverted: probe.service failed"));
  EXPECT_EQ(running_root(), "2\n");
  releases.install("torn", "--reboot=full");
  EXPECT_THAT(ending_after(1, "torn"), HasSubstr("was reverted: root: cannot mount"));
  EXPECT_EQ(running_root(), "2\n");
  EXPECT_EQ(guest.boots(), 6U);
}

TEST_F(Roots, AKernelAndItsRootCommitTogetherAndFallBackTogether) {
  guest.put("/etc/tallyboot/update.toml", "compatible = 'guest'\ntries = 1\n");
  releases.add("1", releases.root("1") + Releases::kernel("1"));
  // Nothing in this root can report back or reboot, so only the loader's count leads out of it.
  releases.add("2",
               releases.root("2", "1", "ln -sf /bin/false usr/sbin/init") + Releases::kernel("2", "panic=1"));

  releases.start_guest();
  EXPECT_THAT(guest.shell("mount -r /dev/vdc /mnt; tallyupdate install /mnt/1 --reboot=soft").output,
              HasSubstr("a soft reboot will not do: 'kernel' changes the kernel"));
  releases.install("1");
  EXPECT_EQ(ending_after(1, "1", "1"), "release 1 is committed\n");
  EXPECT_THAT(guest.console().transcript(),
              HasSubstr("a full reboot is needed: 'kernel' changes the kernel"));
  guest.await_message("update-1.conf passed");

  releases.install("2");
  EXPECT_THAT(ending_after(1, "2", "1"),
              AllOf(HasSubstr("never reached userspace"), HasSubstr("the loader fell back from its kernel")));
  EXPECT_EQ(running_root(), "1\n");
  EXPECT_THAT(guest.entries(), ElementsAre("1-old.conf", "update-1.conf"));
  EXPECT_EQ(guest.boots(), 4U);
}

TEST_F(Roots, SoftRebootsCommitAndRollBackAndKeepWhatMaySurvive) {
  constexpr unsigned kTrees = 40;
  std::vector<RandomTree> trees;
  trees.reserve(kTrees);
  for (unsigned seed = 0; seed < kTrees; ++seed)
    trees.emplace_back("srv/" + decimal(seed),
                       seed + 100 * static_cast<unsigned>(GTEST_FLAG_GET(random_seed)));
  const auto changes = [&](size_t steps) {
    std::string script;
    for (RandomTree& tree : trees) script += tree.change(steps);
    return script;
  };
  const auto expect_mounted_tree_equals = [&](const std::string& version) {
    const Strings wanted = lines_of(releases.run_as_root(concat({"cd ", version, "/srv; ", kListTree})));
    EXPECT_GT(wanted.size(), 5 * kTrees);
    EXPECT_THAT(wanted, testing::Contains(HasSubstr(" user.")));
    EXPECT_THAT(lines_of(guest.must(concat({"cd /srv; ", kListTree}))), testing::ContainerEq(wanted));
  };
  add_survivors();
  releases.add("1", releases.root("1", "", changes(20)));
  releases.add("2", releases.root("2", "1", changes(8)));
  releases.add("3", releases.root("3", "2", changes(8)));
  releases.add("sick", releases.root("sick", "3", "touch sick"));
  releases.start_guest();
  const std::string first_boot = boot_id();

  releases.install("1");
  EXPECT_EQ(ending_after(1, "1"), "release 1 is committed\n");

  guest.must("mkfifo /run/pipe && systemctl start mortal client");

  releases.install("2", "--reboot=soft");
  EXPECT_EQ(ending_after(1, "2"), "release 2 is committed\n");
  EXPECT_EQ(guest.must("systemctl restart store; cat /run/answer /run/stored"), "2\n1\n");
  EXPECT_LT(std::stod(guest.must("cat /run/asked")) * 1e6,
            std::stod(guest.must("systemctl show -P ActiveEnterTimestampMonotonic basic.target")));
  expect_mounted_tree_equals("2");
  releases.install("3");
  EXPECT_EQ(ending_after(1, "3"), "release 3 is committed\n");
  expect_mounted_tree_equals("3");

  releases.install("sick");
  EXPECT_THAT(ending_after(2, "sick"), HasSubstr("was reverted: probe.service failed"));
  EXPECT_EQ(running_root(), "3\n");
  EXPECT_THAT(guest.must("tallyctl status; tallyctl status --prometheus"),
              AllOf(testing::Not(HasSubstr("Degraded")), HasSubstr("tallyboot_degraded 0")));
  EXPECT_EQ(guest.shell("journalctl -b -o cat --grep 'Failed unmounting'").output, "");
  EXPECT_EQ(boot_id(), first_boot);
  EXPECT_EQ(guest.boots(), 1U);
}

TEST_F(Roots, NoConnectionToAKeptSocketIsRefusedOrLost) {
  for (const std::string name : {"each", "one"}) {
    guest.add_unit(name + ".socket", concat({"[Unit]\nDefaultDependencies=no\n[Socket]\nListenStream=/run/",
                                             name, name == "each" ? "\nAccept=yes\n" : "\n"}));
  }
  // Both finish the connection that they have accepted.
  guest.add_unit("each@.service",
                 "[Service]\nStandardInput=socket\nKillSignal=SIGCONT\nExecStart=cat /etc/release\n");
  guest.add_unit(
      "one.service",
      "[Service]\nKillSignal=SIGCONT\nExecStart=-timeout 10 socat -U ACCEPT-FD:3 OPEN:/etc/release\n"
      "[Unit]\nStartLimitIntervalSec=0\n");
  guest.add_unit("client@.service", R"([Unit]
DefaultDependencies=no
SurviveFinalKillSignal=yes
IgnoreOnIsolate=yes
[Service]
Slice=system.slice
ExecStart=sh -c 'until grep -qsx 2 /run/%i.log; do answer=$$(socat -u UNIX-CONNECT:/run/%i - 2>&1); echo "$$answer" >>/run/%i.log; done'
)");
  guest.add_unit("sockets.target.d/kept.conf", "[Unit]\nWants=each.socket one.socket\n");
  releases.add("1", releases.root("1"));
  releases.add("2", releases.root("2", "1"));
  releases.start_guest();
  releases.install("1");
  EXPECT_EQ(ending_after(1, "1"), "release 1 is committed\n");

  guest.must("mount -r /dev/vdc /mnt; tallyupdate prepare /mnt/2 && systemctl start client@each client@one");
  releases.install("2", "--reboot=soft");
  EXPECT_EQ(ending_after(1, "2"), "release 2 is committed\n");
  EXPECT_EQ(guest.must("uniq /run/each.log; uniq /run/one.log"), "1\n2\n1\n2\n");
  EXPECT_EQ(guest.must("systemctl show -P Accept each.socket; systemctl show -P Triggers one.socket"),
            "yes\none.service\n");
}

TEST_F(Roots, WhatWouldBeLostOrWouldNotBootIsRefused) {
  guest.put("/usr/share/mender/modules/v3/note",
            "#!/bin/sh\n[ $1 != ArtifactInstall ] || echo noted >$(cat files/place)\n", true);
  const auto note_in = [&](const std::string& place) {
    write(releases.sources / "place", place);
    return "[[component]]\nname = 'note'\nkind = 'module'\nmodule = 'note'\nfiles = ['place']\n";
  };
  releases.add("1", releases.root("1", "", R"(
sed 's|persistent = .*|persistent = ["/home", "/srv/app/id"]|' etc/tallyboot/update.toml >usr/share/update.toml
ln -sf /usr/share/update.toml etc/tallyboot/update.toml
mkdir srv/app; echo seeded >srv/app/id; chown 7:8 srv/app/id; chmod 640 srv/app/id)"));
  releases.add("bare", releases.root("bare", "1", "rm -r usr/lib/modules"));
  const std::string second = releases.root("2", "1", "rm usr/lib/modules/*/kernel/fs/nls/nls_iso8859-2.ko*");
  releases.add("lost", second + note_in("/etc/note"));
  releases.add("2", second + note_in("/home/note"));
  releases.start_guest();

  releases.install("1");
  EXPECT_EQ(ending_after(1, "1"), "release 1 is committed\n");
  EXPECT_EQ(guest.must("cat /srv/app/id; stat -c '%F %u:%g %a' /sysroot/srv/app/id"),
            "seeded\nregular file 7:8 640\n");
  EXPECT_THAT(guest.shell("mount -r /dev/vdc /mnt; tallyupdate install /mnt/bare").output,
              HasSubstr("the root lacks the modules of the running kernel"));
  EXPECT_THAT(
      guest.shell("tallyupdate install /mnt/lost").output,
      AllOf(HasSubstr("Read-only file system"), HasSubstr("a module can write only to persistent paths")));
  guest.must("modprobe nls_iso8859-2");
  releases.install("2");
  EXPECT_EQ(ending_after(1, "2"), "release 2 is committed\n");
  EXPECT_THAT(guest.console().transcript(),
              HasSubstr("a full reboot is needed: the new root lacks the module nls_iso8859_2"));
  EXPECT_EQ(guest.must("cat /home/note"), "noted\n");
}

TEST_F(Roots, APowerCutCostsOneTryAndARollbackReachesTheFirstEntry) {
  guest.put("/etc/tallyboot/health.d/wait.toml",
            "deadline = '10min'\n[[check]]\ncommand = ['test', '!', '-e', '/home/wait']\n");
  releases.add("1", releases.root("1"));
  releases.add("2", releases.root("2", "1") + Releases::kernel("2"));
  releases.start_guest();
  guest.must("touch /home/wait");
  releases.install("1");
  guest.await_boot_of("1-old");
  guest.await_message("checking release 1");
  EXPECT_THAT(guest.must("tallyctl status"),
              AllOf(HasSubstr("1 is on trial"), testing::Not(HasSubstr("clean"))));
  guest.leave("sh -c 'mv /home/wait /home/gone; sync; echo b >/proc/sysrq-trigger'");
  EXPECT_EQ(ending_after(2, "1"), "release 1 is committed\n");

  releases.install("2");
  EXPECT_EQ(ending_after(1, "2", "2"), "release 2 is committed\n");
  guest.leave("tallyupdate rollback");
  EXPECT_EQ(ending_after(1, "1"), "release 1 is committed\n");
  EXPECT_EQ(running_root(), "1\n");
  EXPECT_THAT(guest.entries(), ElementsAre("1-old.conf"));
}

TEST_F(Roots, TheNinthIncrementIsMergedAndTheDevicesChangesInEtcLast) {
  guest.put("/etc/tallyboot/update.toml",
            "compatible = 'guest'\n[rootfs]\nkeep_etc = true\npersistent = ['/etc/machine-id']\n");
  guest.add_unit("late.service",
                 "[Service]\nType=oneshot\nRemainAfterExit=yes\nExecStop=sh -c 'echo late >/etc/late'\n");
  releases.add("1", releases.root("1", "", "echo 1 >etc/own; echo 1 >srv/first; ln srv/first srv/second"));
  for (size_t i = 2; i <= 11; ++i) {
    const std::string changes =
        i == 3 ? "rm usr/bin/socat*; echo 3 >etc/own; echo new:x:77: >>etc/group" : "";
    releases.add(decimal(i), releases.root(decimal(i), decimal(i - 1), changes));
  }
  releases.start_guest();
  for (size_t i = 1; i <= 11; ++i) {
    releases.install(decimal(i), i == 10 ? "--reboot=full" : "");
    guest.await_boot_of("1-old");
    ASSERT_EQ(releases.await_ending(decimal(i)), "release " + decimal(i) + " is committed\n");
    guest.await_startup();
    if (i == 1) guest.must("echo mine >/etc/own; echo mine:x:88: >>/etc/group; systemctl start late");
  }
  EXPECT_EQ(guest.must("wc -w </.tallyboot-root; stat -c %h /srv/first; test ! -e /usr/bin/socat"), "2\n2\n");
  EXPECT_EQ(guest.must("cat /etc/release /etc/own /etc/late; tail -n 2 /etc/group"),
            "11\nmine\nlate\nmine:x:88:\nnew:x:77:\n");
}

TEST_F(Roots, ACommittedRootThatLandsInEmergencyModeIsLeft) {
  guest.esp.put("/loader/tallyboot.conf", "count-always yes\ntrial-options panic=1\n");
  releases.add("1", releases.root("1"));
  releases.add("2", releases.root("2", "1"));
  releases.start_guest();
  for (const char* version : {"1", "2"}) {
    guest.await_startup();
    releases.install(version);
    EXPECT_EQ(ending_after(1, version), concat({"release ", version, " is committed\n"}));
  }
  guest.must("echo 'none /srv nonsense defaults 0 0' >>/etc/fstab");
  guest.must("echo 'deadline = 15' >/etc/tallyboot/health.d/z.toml");
  guest.leave("systemctl reboot");
  // The shell starts in each boot, and only a wait on its port drains the console.
  while (!contains(guest.console().transcript(), "going back to the previous root"))
    guest.await_boot_of("1-old");
  // With mark-bad, one failure spends every try.
  EXPECT_EQ(guest.boots(), 3U);
  EXPECT_THAT(releases.await_ending("2"),
              HasSubstr("after its commit, its boots no longer pass the health checks"));
  EXPECT_EQ(running_root(), "1\n");
  EXPECT_THAT(guest.must("tallyctl history"), HasSubstr("emergency"));
  EXPECT_THAT(guest.entries(), ElementsAre("1-old.conf"));
}

TEST(SoftReboot, ATrialThatItInterruptsStillGetsItsVerdict) {
  Guest guest;
  guest.put("/etc/tallyboot/health.d/wait.toml", "[[check]]\ncommand = ['test', '-e', '/run/go']\n");
  guest.add_entry("2-new+3");
  guest.start();
  guest.await_boot_of("2-new");
  guest.await_message("is being checked");
  guest.leave("systemctl soft-reboot");
  guest.await_boot_of("2-new");
  EXPECT_EQ(guest.must("tallyctl bless; touch /run/go"), "indeterminate\n");
  EXPECT_EQ(guest.await_message("passed"), "2-new.conf passed on try 1\n");
  guest.must(
      "tail -f -s 0.1 --pid $(systemctl show -P MainPID tallyboot-health | sed s/^0$/999999/) /dev/null");

  // The variables still name this entry, but nothing has tried it since it was armed again.
  guest.must("tallyctl arm 2-new");
  guest.leave("systemctl soft-reboot");
  guest.await_boot_of("2-new");
  EXPECT_EQ(guest.must("systemctl is-system-running --wait"), "running\n");
  EXPECT_THAT(guest.entries(), ElementsAre("1-old.conf", "2-new+3-0.conf"));
  EXPECT_EQ(guest.boots(), 1U);
}

}  // namespace
}  // namespace tally::test
