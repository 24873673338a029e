// The watchdog that nobody has asked for.
#include "userspace/trial/default_watchdog.hpp"

#include <gmock/gmock.h>

#include "test/harness/pe_file.hpp"
#include "test/unit/fake_board.hpp"
#include "test/unit/fake_machine.hpp"
#include "test/unit/fake_systemd.hpp"
#include "userspace/esp/entries/bless.hpp"
#include "userspace/publish/initramfs.hpp"
#include "userspace/update/kinds/initramfs_modules.hpp"

namespace tally::test {
namespace {

using namespace std::chrono_literals;
using testing::HasSubstr;

class DefaultWatchdog : public testing::Test {
 protected:
  DefaultWatchdog() {
    write(root / "esp/linux", "");
    write(root / "esp/loader/entries/a.conf", "linux /linux\n");
    write(root / "esp/loader/tallyboot.conf", "trial-options panic=10\n");
    set_device("identity", "iTCO_wdt");
    set_device("state", "inactive");
    set_device("nowayout", "0");
    machine.watchdog = FakeMachine::Watchdog::Stoppable;
    machine.watchdog_name = "tco";
  }

  void set_device(const char* key, const std::string& value) {
    write(root / "sys/class/watchdog/watchdog0" / key, value + "\n");
  }
  void add_kernel(const std::string& comments = concat({kWatchdogsComment, " wdat tco\n"})) {
    write(root / "esp/loader/entries/b+9.conf", comments + "linux /linux\n");
  }

  // Has the running system look at the device, and returns the seconds that the loader then arms it for.
  uint32_t armed_seconds() {
    FakeVariables variables;
    BootPartitions partitions(root / "esp", {});
    Changes changes(Changes::Mode::Real);
    update_watchdog_defaults(partitions, variables, {board, systemd, root.path()}, changes);
    machine.boot(partitions.volumes(), variables);
    armed = read_report(variables).value().watchdog;
    for (const std::string& name : names_in(root / "esp/loader/entries")) {
      if (name != "a.conf") remove(root / "esp/loader/entries" / name);
    }
    return armed ? armed->seconds : 0;
  }
  uint32_t seconds_for_a_new_kernel() {
    add_kernel();
    return armed_seconds();
  }

  Workspace root;
  FakeTco board{FakeTco::Chipset::Ich9};
  FakeClock clock;
  FakeSystemd systemd{clock};
  FakeMachine machine;
  std::optional<ArmedWatchdog> armed;
};

TEST_F(DefaultWatchdog, CoversOnlyATrialAndGivesItFourTimesTheBoot) {
  EXPECT_EQ(armed_seconds(), 0U);
  for (const auto& [boot, seconds] : {std::pair(3s, 120U), {50s, 240U}, {290s, 600U}, {301s, 0U}}) {
    systemd.start_time = boot;
    EXPECT_EQ(seconds_for_a_new_kernel(), seconds);
    EXPECT_TRUE(!armed || armed->span == WatchdogSpan::Trial);
  }
}

TEST_F(DefaultWatchdog, IsNoDeviceThatLinuxDoesNotDriveOrCannotStopOrThatIsInUse) {
  for (const auto& [key, bad, good] : {std::tuple("identity", "Software Watchdog", "iTCO_wdt"),
                                       {"nowayout", "1", "0"},
                                       {"state", "active", "inactive"}}) {
    set_device(key, bad);
    EXPECT_EQ(seconds_for_a_new_kernel(), 0U) << key;
    EXPECT_FALSE(exists(root / "esp/loader/watchdog"));
    set_device(key, good);
    EXPECT_EQ(seconds_for_a_new_kernel(), 120U) << key;
  }
}

TEST_F(DefaultWatchdog, IsLeftToADaemonThatWillStartAtTheNextBoot) {
  create_directories(root / "etc/systemd/system/corosync.service.requires");
  create_symlink("/lib/systemd/system/sbd.service",
                 root / "etc/systemd/system/corosync.service.requires/sbd.service");
  EXPECT_EQ(seconds_for_a_new_kernel(), 0U);
}

TEST_F(DefaultWatchdog, IsOnlyForAKernelThatIsKnownToFeedItFromItsInitramfsOn) {
  for (const std::string& comments : {std::string(), concat({kWatchdogsComment, " wdat\n"}),
                                      concat({kWatchdogsComment, " tco\n", kNoGuardComment, "\n"})}) {
    add_kernel(comments);
    EXPECT_EQ(armed_seconds(), 0U) << comments;
  }
}

TEST_F(DefaultWatchdog, AUnifiedImageIsSpokenFor) {
  write(root / "esp/EFI/Linux/u+9.efi",
        with_sections(empty_program(), {{".linux", "linux"}, {".osrel", "ID=os\n"}, {".uname", "6.12"}}));
  EXPECT_EQ(armed_seconds(), 0U);
  write(root / "lib/modules/6.12/modules.dep", "kernel/iTCO_wdt.ko.xz:\nkernel/lpc_ich.ko.xz:\n");
  EXPECT_EQ(armed_seconds(), 120U);
}

TEST_F(DefaultWatchdog, TheConfigurationOverrulesIt) {
  write(root / "esp/loader/tallyboot.conf", "watchdog 0\n");
  EXPECT_EQ(seconds_for_a_new_kernel(), 0U);
  write(root / "esp/loader/tallyboot.conf", "watchdog 45\n");
  EXPECT_EQ(seconds_for_a_new_kernel(), 45U);
  EXPECT_EQ(armed.value().span, WatchdogSpan::WholeBoot);
}

TEST_F(DefaultWatchdog, AddsOptionsOnlyWhereATrialHasItsOwnAnyway) {
  seconds_for_a_new_kernel();
  EXPECT_THAT(machine.options, HasSubstr("iTCO_wdt.heartbeat=120"));
  write(root / "esp/loader/tallyboot.conf", "");
  EXPECT_EQ(seconds_for_a_new_kernel(), 120U);
  EXPECT_EQ(machine.options, "");
}

TEST(ReleasedKernels, SayWhatTheyCanFeedIfTheirInitramfsHasOurHook) {
  std::map<Path, std::string> files{{"/usr/lib/modules/6.12/kernel/i6300esb.ko.xz", "module"},
                                    {"/usr/lib/modules/6.12/modules.builtin", "kernel/wdat_wdt.ko\n"}};
  EXPECT_EQ(update::watchdog_modules_in("no archive"), std::nullopt);
  EXPECT_EQ(update::watchdog_modules_in(update::with_files_added("", files)), std::nullopt);
  files["/etc/tallyboot-watchdogs"] = "table";
  EXPECT_EQ(
      update::watchdogs_for(update::watchdog_modules_in(update::with_files_added("", files)).value(), true),
      "wdat i6300esb");
}

}  // namespace
}  // namespace tally::test
