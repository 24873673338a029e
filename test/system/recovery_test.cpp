// Failures after the kernel has started. Nothing is sent to a machine until it is back on the old entry.
#include <gmock/gmock.h>

#include "test/harness/guest.hpp"

namespace tally::test {
namespace {

using testing::ElementsAre;
using testing::HasSubstr;

class Recovery : public testing::Test {
 protected:
  void configure(const std::string& text) const { guest.put("/etc/tallyboot/health.d/test.toml", text); }

  std::string status_after_fallback(size_t boots = 2) {
    guest.start();
    guest.await_boot_of("1-old");
    std::string status = guest.must("tallyctl status");
    EXPECT_EQ(guest.boots(), boots);
    return status;
  }

  Guest guest;
};

TEST_F(Recovery, TheKernelPanicsAndThenTheInitramfsFindsNoRoot) {
  guest.esp.put("/loader/tallyboot.conf", "trial-options panic=1\n");
  guest.esp.put("/damaged.img", "not an archive");
  guest.add_entry("3-panic+1", "", "/damaged.img");
  guest.add_entry("2-no-root+1", "root=/dev/vda9 rootdelay=1");
  const std::string status = status_after_fallback(3);
  EXPECT_THAT(guest.console().transcript(), HasSubstr("Kernel panic"));
  EXPECT_THAT(guest.console().transcript(), HasSubstr("/dev/vda9 does not exist"));
  EXPECT_THAT(status, HasSubstr("3-panic.conf failed on try 1: never reached userspace"));
  EXPECT_THAT(status, HasSubstr("2-no-root.conf failed on try 1: never reached userspace"));
}

TEST_F(Recovery, AJobHangsBeforeTheBasicSystemIsUp) {
  configure("deadline = \"30s\"\n");
  guest.add_unit("hang.service",
                 "[Unit]\nDefaultDependencies=no\nBefore=sysinit.target shutdown.target\n"
                 "Conflicts=shutdown.target\n[Service]\nType=oneshot\nExecStart=sleep infinity\n");
  guest.add_entry("2-new+1", "systemd.wants=hang.service");
  EXPECT_THAT(status_after_fallback(),
              testing::ContainsRegex("2-new.conf failed on try 1: start-up is waiting for .*hang.service"));
}

TEST_F(Recovery, AMountFailsAndTheBootLandsInEmergencyMode) {
  configure("deadline = \"30s\"\n");
  guest.add_entry("2-new+1", "systemd.mount-extra=none:/data:nosuchfs");
  EXPECT_THAT(status_after_fallback(),
              HasSubstr("2-new.conf failed on try 1: the system is in emergency or rescue mode"));
}

TEST_F(Recovery, AServiceCrashesAfterItStartedAndMarkBadFallsBackAtOnce) {
  configure("units = [\"app.service\"]\nstable_for = \"60s\"\non_failure = \"mark-bad\"\n");
  guest.add_unit("app.service",
                 "[Service]\nExecStart=sh -c 'systemctl start multi-user.target; sleep 4; exit 1'\n");
  guest.add_entry("2-new+3", "systemd.wants=app.service");
  EXPECT_THAT(status_after_fallback(), HasSubstr("2-new.conf failed on try 1: app.service failed"));
  EXPECT_THAT(guest.entries(), ElementsAre("1-old.conf", "2-new+0-1.conf"));
}

TEST_F(Recovery, EveryVersionFailsTheSameCheck) {
  configure("units = [\"app.service\"]\n");
  guest.add_unit("app.service", "[Service]\nExecStart=false\n");
  guest.add_unit("multi-user.target.d/app.conf", "[Unit]\nWants=app.service\n");
  guest.put("/etc/greenboot/red.d/note.sh", "echo red >>/var/red");
  guest.add_entry("2-new+1");
  EXPECT_THAT(status_after_fallback(), HasSubstr("2-new.conf failed on try 1: app.service failed"));
  guest.await_message("1-old.conf is degraded");
  // Once the unit has ended, nothing is left that could reboot.
  guest.must(
      "tail -f -s 0.1 --pid $(systemctl show -P MainPID tallyboot-record | sed s/^0$/999999/) /dev/null");
  EXPECT_EQ(guest.shell("systemctl is-system-running --wait").output, "degraded\n");
  EXPECT_THAT(guest.must("tallyctl status"), HasSubstr("Degraded: app.service failed"));
  EXPECT_EQ(guest.must("cat /var/red"), "red\nred\n");
  EXPECT_EQ(guest.boots(), 2U);
}

TEST_F(Recovery, TheUpdateBrokeTallyctlItself) {
  guest.add_unit("tallyboot-health.service.d/broken.conf",
                 "[Service]\nExecStart=\nExecStart=/usr/bin/gone\n");
  guest.add_entry("2-new+1");
  EXPECT_THAT(status_after_fallback(), HasSubstr("2-new.conf failed on try 1"));
}

}  // namespace
}  // namespace tally::test
