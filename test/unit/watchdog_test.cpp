#include <gmock/gmock.h>

#include "shared/watchdog/drivers.hpp"
#include "shared/watchdog/self_test.hpp"
#include "test/harness/wdat.hpp"
#include "test/unit/fake_board.hpp"
#include "test/unit/fake_machine.hpp"
#include "test/unit/fake_systemd.hpp"
#include "userspace/esp/entries/kernel_watchdogs.hpp"
#include "userspace/linux/sysfs_inventory.hpp"
#include "userspace/report/doctor.hpp"

namespace tally::test {
namespace {

using testing::HasSubstr;
using Chipset = FakeTco::Chipset;

Result<RunningWatchdog> arm_any(FakeBoard& board, uint32_t seconds) {
  std::vector<const WatchdogDriver*> all;
  all.reserve(kWatchdogDrivers.size());
  for (const WatchdogDriver& driver : kWatchdogDrivers) all.push_back(&driver);
  return arm_first_watchdog(board, {all, seconds});
}

// The machine must not reset before the timeout, nor after `latest` times as long, nor once it is disarmed.
void expect_it_works(FakeBoard& board, const std::string& name, double latest = 1) {
  for (const uint32_t seconds : {kMinWatchdogSeconds, 120U, kMaxWatchdogSeconds}) {
    auto running = arm_any(board, seconds);
    ASSERT_TRUE(running) << running.cause();
    EXPECT_EQ(running->armed.device, name);
    EXPECT_THAT(
        board.time_to_reset(),
        testing::Optional(testing::AllOf(testing::Ge(seconds - 0.001), testing::Le(seconds * latest + 1.2))));
    EXPECT_TRUE(running->device->disarm(board));
    EXPECT_EQ(board.time_to_reset(), std::nullopt);
  }
}

TEST(WatchdogDrivers, TheBridgesTcoKnowsAtWhichExpiryTheMachineResets) {
  for (const uint64_t smi_enable : {0x0000U, 0x0021U, 0x2000U, 0x2021U}) {
    FakeTco board(Chipset::Ich9);
    board.port(0x430) = smi_enable;
    board.firmware_resets_at_first_expiry = smi_enable == 0x2021;
    expect_it_works(board, "tco");
  }
}

TEST(WatchdogDrivers, ALaterTcoNeverResetsEarlyAndLeavesTheSidebandBridgeAsItWas) {
  for (const Chipset chipset : {Chipset::SunrisePoint, Chipset::Denverton, Chipset::AlderLake}) {
    for (const bool variant : {false, true}) {
      FakeTco board(chipset);
      board.firmware_resets_at_first_expiry = board.is_bridge_hidden = variant;
      expect_it_works(board, "tco-smbus", 2);
      EXPECT_EQ(board.is_bridge_hidden, variant);
    }
  }
}

TEST(WatchdogDrivers, ATcoThatMayNotResetOrThatLinuxWouldIgnoreStaysHalted) {
  for (const Chipset chipset : {Chipset::Ich9, Chipset::SunrisePoint, Chipset::AlderLake}) {
    FakeTco board(chipset);
    board.strapped[board.no_reboot().first] = board.no_reboot().second;
    EXPECT_THAT(arm_any(board, 30).cause(), HasSubstr("forbids"));
    EXPECT_NE(board.port(FakeTco::kBase + 8) & 0x800, 0U);
    board.acpi["WDAT"] = wdat_for_tco_timer();
    EXPECT_FALSE(watchdog_driver_named("tco")->find(board) ||
                 watchdog_driver_named("tco-smbus")->find(board));
  }
  FakeTco disabled(Chipset::AlderLake);
  disabled.pci.back()[0x54] = 0;
  EXPECT_FALSE(watchdog_driver_named("tco-smbus")->find(disabled));
}

TEST(WatchdogDrivers, TheFchIsReachedThroughPortsOrMemoryAsItsRevisionAsks) {
  for (const auto& [device, revision] : {std::pair(0x780BU, 0x42U), {0x790BU, 0x4AU}, {0x790BU, 0x61U}}) {
    FakeFch board(device, revision);
    expect_it_works(board, "fch");
  }
  FakeFch too_old(0x780B, 0x16);
  EXPECT_FALSE(watchdog_driver_named("fch")->find(too_old));
  FakeFch turned_off(0x790B, 0x61);
  turned_off.strapped[FakeFch::kPower + 3] = 0x0C;
  EXPECT_THAT(arm_any(turned_off, 30).cause(), HasSubstr("turned"));
}

TEST(WatchdogDrivers, TheSbsaWatchdogOutlastsTheFirmwareAndRefusesATimeoutThatItCannotHold) {
  FakeSbsa fast(1'000'000'000, 1);
  expect_it_works(fast, "sbsa");
  FakeSbsa narrow(25'000'000, 0);
  EXPECT_THAT(arm_any(narrow, 400).cause(), HasSubstr("cannot wait that long"));
  EXPECT_EQ(narrow.time_to_reset(), std::nullopt);
  auto running = arm_any(narrow, 300);
  narrow.memory(FakeSbsa::kFrame) = narrow.memory(FakeSbsa::kFrame + 8) = 0;
  running->device->outlast_firmware(narrow);
  EXPECT_EQ(narrow.time_to_reset(), 300);
  for (std::string& table = narrow.acpi["GTDT"]; !table.empty();) {
    table.pop_back();
    EXPECT_FALSE(watchdog_driver_named("sbsa")->find(narrow));
  }
}

TEST(WatchdogDrivers, IpmiRecoversFromAFaultAtAnyByteAndGivesUpOnASilentController) {
  FakeBmc healthy;
  ASSERT_TRUE(arm_any(healthy, 30));
  for (size_t write = 0; write <= healthy.writes; ++write) {
    FakeBmc board;
    board.faulty_writes = {write};
    expect_it_works(board, "ipmi");
  }
  FakeBmc silent;
  silent.is_silent = true;
  EXPECT_THAT(arm_any(silent, 30).cause(), HasSubstr("IPMI"));
  EXPECT_LE(silent.waited_microseconds, 20'000'000U);
}

TEST(WatchdogDrivers, ADeviceIsArmedOnlyForAKernelThatCanFeedIt) {
  struct Case {
    const char* device;
    std::string says;
    const char* setting;
    bool is_armed;
  };
  const std::string list = std::string(kWatchdogsComment) + " ";
  for (const Case& each : std::vector<Case>{{"i6300esb", "", "", true},
                                            {"i6300esb", list + "none", "", false},
                                            {"i6300esb", "", "watchdog-device ipmi", false},
                                            {"tco", list + "tco-smbus", "", false},
                                            {"ipmi", "", "", false},
                                            {"ipmi", list + "wdat ipmi\r\n", "", true},
                                            {"ipmi", "", "watchdog-device IPMI", true},
                                            {"ipmi", list + "wdat", "watchdog-device ipmi", false}}) {
    FakeStorage storage;
    FakeMachine machine;
    machine.watchdog = FakeMachine::Watchdog::Stoppable;
    machine.watchdog_name = each.device;
    storage.esp.add_entry("a");
    storage.esp.add_entry("b+3", each.says);
    storage.esp.put("/loader/tallyboot.conf", std::string("watchdog 30\n") + each.setting);
    EXPECT_EQ(machine.boot(storage), "b.conf");
    EXPECT_EQ(machine.watchdog_running, each.is_armed) << each.device << each.says << each.setting;
  }
}

TEST(WatchdogDrivers, AKernelsListsOfModulesSayWhatItCanFeed) {
  const Workspace root;
  EXPECT_EQ(feedable_watchdogs(root.path(), "6", true), std::nullopt);
  write(root / "lib/modules/6/modules.dep", "kernel/drivers/char/ipmi/ipmi_watchdog.ko.xz:\n");
  EXPECT_EQ(feedable_watchdogs(root.path(), "6", true), "none");
  EXPECT_EQ(feedable_watchdogs(root.path(), "6", false), "tco tco-smbus");
  write(root / "lib/modules/6/modules.builtin", "a/ipmi_si.ko\na/iTCO_wdt.ko\na/i2c-i801.ko\n");
  EXPECT_EQ(feedable_watchdogs(root.path(), "6", true), "tco-smbus ipmi");
  write(root / "lib/modules/6/modules.alias", "alias pci:v00008086d0000A123sv*sd*bc*sc*i* i2c_i801\n");
  for (const auto& [id, names] : {std::pair("A123", "tco-smbus ipmi"), {"7722", "ipmi"}}) {
    write(root / "sys/bus/pci/devices/0000:00:1f.4/modalias",
          std::string("pci:v00008086d0000") + id + "sv00001028sd000007A1bc0Csc05i00\n");
    EXPECT_EQ(feedable_watchdogs(root.path(), "6", true), names);
  }
}

TEST(WatchdogDrivers, TheSelfTestRunsOnceAndCostsNoTryAndNoOneShot) {
  for (const bool works : {true, false}) {
    FakeStorage storage;
    FakeMachine machine;
    machine.watchdog = FakeMachine::Watchdog::Locking;
    machine.watchdog_can_reset = works;
    storage.esp.add_entry("a+3");
    storage.esp.add_entry("b");
    storage.variables.put_text(var::kEntryOneShot, "a");
    ASSERT_TRUE(WatchdogSelfTest().write(storage.variables));
    EXPECT_EQ(machine.boot(storage), "a.conf");
    EXPECT_EQ(machine.resets, 1U);
    EXPECT_FALSE(machine.watchdog_running);
    EXPECT_THAT(storage.esp.entries(), testing::Contains("a+2-1.conf"));
    EXPECT_EQ(WatchdogSelfTest::read(storage.variables)->phase,
              works ? WatchdogSelfTest::Phase::Passed : WatchdogSelfTest::Phase::Failed);
    machine.boot(storage);
    EXPECT_EQ(machine.resets, 0U);
  }
}

TEST(WatchdogDrivers, ADeviceThatCrashesTheLoaderCostsOneTryAndALoaderOnTrialTestsNothing) {
  FakeStorage storage;
  FakeMachine machine;
  machine.watchdog = FakeMachine::Watchdog::Crashing;
  machine.watchdog_name = "sbsa";
  storage.esp.add_entry("a");
  storage.esp.add_entry("b+3");
  storage.esp.put("/loader/tallyboot.conf", "watchdog 30\nwatchdog-device sbsa");
  EXPECT_EQ(machine.boot(storage), "b.conf");
  EXPECT_THAT(storage.esp.entries(), testing::Contains("b+1-2.conf"));
  EXPECT_EQ(WatchdogSelfTest::read(storage.variables)->phase, WatchdogSelfTest::Phase::Crashed);

  ASSERT_TRUE(WatchdogSelfTest().write(storage.variables) &&
              storage.esp.remove("/loader/entries/b+1-2.conf"));
  machine.loader_path = R"(\EFI\tallyboot\trialx64.efi)";
  machine.boot(storage);
  EXPECT_EQ(machine.resets, 0U);
}

TEST(WatchdogDrivers, TheDoctorFindsInSysfsWhatTheLoaderWouldArm) {
  const Workspace root;
  write(root / "esp/linux", "");
  BootPartitions partitions(root / "esp", {});
  FakeVariables variables;
  write(root / "esp/loader/tallyboot.conf", "watchdog 120\n");
  FakeClock clock;
  FakeSystemd systemd(clock);
  const auto finding = [&](const std::string& entry) {
    write(root / "esp/loader/entries/a.conf", "linux /linux\n" + entry);
    SysfsInventory machine(root / "sys");
    return diagnose_watchdog(partitions, variables, {machine, systemd, root.path()}).at(0).finding;
  };
  EXPECT_THAT(finding(""), HasSubstr("has no watchdog"));
  write(root / "sys/firmware/dmi/tables/DMI", FakeBmc().smbios);
  EXPECT_THAT(finding(""), HasSubstr("'ipmi' stays off, since a.conf does not say"));
  write(root / "sys/bus/pci/devices/0000:00:14.0/config",
        std::string("\x22\x10\x0B\x79\0\0\0\0\x61\0\0\0", 12));
  EXPECT_THAT(finding(std::string(kWatchdogsComment) + " fch ipmi"),
              HasSubstr("would arm the watchdog 'fch'"));
}

}  // namespace
}  // namespace tally::test
