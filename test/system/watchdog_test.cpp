#include <gmock/gmock.h>

#include "shared/text.hpp"
#include "test/harness/guest.hpp"

namespace tally::test {
namespace {

using testing::HasSubstr;

// An emulated guest must reach systemd within it, even on a busy host.
constexpr uint64_t kSeconds = 50;

struct Scenario {
  const char* name;
  WatchdogModel model;
  const char* driver;
  const char* hang;  // the options that make a boot hang
  const char* cause;
  unsigned timeouts_to_outlive;
  const char* configuration = "";
};

std::ostream& operator<<(std::ostream& stream, const Scenario& scenario) {
  return stream << scenario.name;
}

class HardwareWatchdog : public testing::TestWithParam<Scenario> {};

TEST_P(HardwareWatchdog, ResetsAHangAndSparesAHealthyMachine) {
  Guest guest;
  guest.hardware.add_watchdog(GetParam().model, guest.workspace.path());
  guest.esp.put("/loader/tallyboot.conf",
                concat({"watchdog ", decimal(kSeconds), "\n", GetParam().configuration}));
  guest.put("/hang", "#!/bin/sh\nmodprobe wdat_wdt\nexec sleep infinity\n", true);
  // PID 1 freezes once the trial is on record.
  guest.add_unit("freeze.service",
                 "[Service]\nType=oneshot\nExecStart=bash -c 'grep -qm 1 \"is being checked\" <(journalctl "
                 "-b -f -n all -t tallyboot) && kill -SEGV 1'\n");
  guest.add_entry("3-hang+1", GetParam().hang);
  guest.add_entry("2-healthy+1");
  guest.start();

  guest.await_boot_of("2-healthy");
  guest.await_message("2-healthy.conf passed");
  const std::string status = guest.must("tallyctl status");
  EXPECT_THAT(status, HasSubstr(concat({"Watchdog: ", GetParam().driver})));
  EXPECT_THAT(status, HasSubstr(concat({"3-hang.conf failed on try 1: ", GetParam().cause})));
  guest.must("systemctl daemon-reexec");
  if (GetParam().model == WatchdogModel::I6300esb) {
    guest.leave("systemctl soft-reboot");
    guest.await_boot_of("2-healthy");
    // A soft reboot sends SIGTERM and then SIGKILL. Which of them ends the feeder is left to chance.
    guest.must("grep -m 2 'whose timeout' <(journalctl -b -f -n all -u tallyboot-watchdog)");
    // Before it is back, another holder tries to stop the timer, as a watchdog daemon does when it exits.
    guest.must("until printf V >/dev/watchdog0; do systemctl kill tallyboot-watchdog; done");
  }
  // Here the passing of time is the event.
  guest.must("sleep " + decimal(GetParam().timeouts_to_outlive * kSeconds));
  EXPECT_EQ(guest.boots(), 2U);
}

INSTANTIATE_TEST_SUITE_P(
    Devices, HardwareWatchdog,
    testing::Values(Scenario{"I6300esbWithPid1Frozen", WatchdogModel::I6300esb, "i6300esb",
                             "systemd.wants=freeze.service",
                             "reached userspace, but was reset or shut down before a verdict", 2,
                             // The driver then shortens the timeout to less than the
                             // pause that fifty seconds would allow.
                             "trial-options i6300esb.heartbeat=5\n"},
                    Scenario{"TcoWithTheKernelHung", WatchdogModel::Tco, "iTCO_wdt",
                             "rdinit=/gone root=/dev/gone rootwait", "never reached userspace", 1},
                    Scenario{"WdatWithInitHung", WatchdogModel::Wdat, "wdat_wdt", "init=/hang",
                             "never reached userspace", 1}),
    testing::PrintToStringParamName());

}  // namespace
}  // namespace tally::test
