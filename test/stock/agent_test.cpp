// Our module for dracut, in the trimmed guest.
#include <gmock/gmock.h>

#include "test/harness/releases.hpp"

namespace tally::test {
namespace {

using testing::HasSubstr;

TEST(Dracut, ItsModuleMountsARootImageAndLeavesABadOne) {
  Guest guest;
  Releases releases(guest, "");
  guest.esp.copy("/agent.img", project_path("build/stock/dracut-agent.img"));
  releases.add("1", releases.root("1"));
  releases.add("sick", releases.root("sick", "1", "touch sick"));
  releases.start_guest();
  EXPECT_THAT(guest.must("journalctl -b -o cat"), HasSubstr("dracut-pre-pivot"));

  releases.install("1", "--reboot=full");
  guest.await_boot_of("1-old");
  EXPECT_EQ(releases.await_ending("1"), "release 1 is committed\n");
  releases.install("sick", "--reboot=full");
  guest.await_boot_of("1-old");
  guest.await_boot_of("1-old");
  EXPECT_THAT(releases.await_ending("sick"), HasSubstr("was reverted: probe.service failed"));
  EXPECT_EQ(guest.must("findmnt -no FSTYPE /; findmnt -no PROPAGATION /run; cat /etc/release"),
            "overlay\nshared\n1\n");
}

// A further initrd adds the check, which takes longer than the timeout.
TEST(Dracut, ItsModuleFeedsTheWatchdogDuringALongFsck) {
  Guest guest;
  guest.hardware.add_watchdog(WatchdogModel::I6300esb, guest.workspace.path());
  guest.esp.put("/loader/tallyboot.conf", "watchdog 70\n");
  guest.esp.copy("/agent.img", project_path("build/stock/dracut-agent.img"));
  const Workspace tree;
  write(tree / "fsck.slow", "#!/bin/sh\nsleep 100\necho checked >/run/checked\n");
  write(tree / "var/lib/dracut/hooks/pre-mount/50-slow.sh", "/fsck.slow\n");
  guest.esp.put("/slow.img", must_run({"sh", "-c", "cd $0 && chmod +x fsck.slow && find * | cpio -o -H newc",
                                       tree.path()}));
  guest.add_entry("2-new+1", "", "/slow.img\ninitrd /agent.img");
  guest.start();

  guest.await_boot_of("2-new");
  guest.await_message("2-new.conf passed");
  EXPECT_EQ(guest.must("cat /run/checked"), "checked\n");
  EXPECT_EQ(guest.boots(), 1U);
}

}  // namespace
}  // namespace tally::test
