#include <gmock/gmock.h>

#include "test/harness/bench.hpp"

namespace tally::test {
namespace {

using testing::HasSubstr;
using testing::IsEmpty;
using testing::Not;

// The old entry has no initrd and no counter, so anything of the kind that it sees was inherited.
class Fallback : public testing::Test {
 protected:
  Fallback() {
    bench.esp.copy("/a/linux", stand_in_file());
    bench.esp.put("/loader/entries/a.conf", "linux /a/linux\noptions old\n");
    bench.esp.put("/loader/tallyboot.conf", "trial-options panic=10\n");
  }

  void expect_clean_fallback(const std::string& cause) {
    const Sighting kernel = bench.boot();
    EXPECT_EQ(kernel.entry(), "a.conf");
    EXPECT_EQ(kernel.options, "old");
    EXPECT_EQ(kernel.initrd, "none");
    EXPECT_THAT(kernel.variable("LoaderBootCountPath"), IsEmpty());
    EXPECT_THAT(kernel.variable("TallybootReport"), HasSubstr("skipped b+2-1.conf " + cause));
    EXPECT_THAT(kernel.variable("TallybootReport"), Not(HasSubstr("watchdog ")));
  }

  Bench bench;
};

TEST_F(Fallback, KernelMissing) {
  bench.add_entry("b+3");
  bench.esp.remove("/b/linux");
  expect_clean_fallback("kernel not found: /b/linux");
}

TEST_F(Fallback, KernelTruncated) {
  bench.add_entry("b+3");
  bench.esp.put("/b/linux", read(stand_in_file()).substr(0, 9000));
  expect_clean_fallback("kernel truncated or not an EFI program: /b/linux");
}

TEST_F(Fallback, KernelRefusedBySecureBoot) {
  bench.add_entry("b+3");
  bench.enable_secure_boot();
  bench.esp.put("/a/linux", signed_copy(stand_in_file()));
  expect_clean_fallback("kernel refused by Secure Boot: /b/linux");
}

TEST_F(Fallback, InitrdMissing) {
  bench.add_entry("b+3", "initrd /gone\n");
  expect_clean_fallback("initrd not found: /gone");
}

TEST_F(Fallback, ImageReturnsAnError) {
  bench.add_entry("b+3", "options stand-in=error\n");
  expect_clean_fallback("kernel returned an error: /b/linux (load error)");
  EXPECT_EQ(bench.resets(), 0U);
}

TEST_F(Fallback, AMeasuredImageIsLeftBehindByAReset) {
  bench.add_entry("b+3", "options stand-in=error\n");
  bench.hardware.has_tpm = true;
  expect_clean_fallback("kernel returned an error");
  EXPECT_EQ(bench.resets(), 1U);
}

TEST_F(Fallback, ALockedWatchdogIsLeftBehindByAReset) {
  bench.add_entry("b+3", "options stand-in=error\n");
  bench.esp.put("/loader/tallyboot.conf", "watchdog 600\n");
  bench.hardware.add_watchdog(WatchdogModel::I6300esb, bench.workspace.path());
  expect_clean_fallback("kernel returned an error");
  EXPECT_EQ(bench.resets(), 1U);
}

TEST_F(Fallback, AWatchdogThatCanStopNeedsNoReset) {
  bench.add_entry("b+3", "options stand-in=error\n");
  bench.esp.put("/loader/tallyboot.conf", "watchdog 600\n");
  bench.hardware.add_watchdog(WatchdogModel::Tco, bench.workspace.path());
  expect_clean_fallback("kernel returned an error");
  EXPECT_THAT(bench.console, HasSubstr("watchdog iTCO_wdt 600"));
  EXPECT_EQ(bench.resets(), 0U);
}

TEST_F(Fallback, AMalformedEntryCostsOnlyItself) {
  bench.esp.put("/loader/entries/c.conf", read(stand_in_file()).substr(0, 3000));
  bench.esp.put("/loader/entries/d.conf", "");
  bench.esp.put("/loader/entries/e.conf", std::string(100'000, 'x'));
  EXPECT_EQ(bench.boot().variable("LoaderEntries"), "a.conf;auto-reboot-to-firmware-setup;");
}

TEST_F(Fallback, AKernelBootsThoughAMemoryTesterSortsNext) {
  bench.add_entry("z+0-3");
  bench.esp.copy("/memtest.efi", stand_in_file());
  bench.esp.put("/loader/entries/memtest.conf", "efi /memtest.efi\n");
  EXPECT_EQ(bench.boot().entry(), "a.conf");
}

TEST(AllBad, EachEntryGetsItsTurn) {
  Bench bench;
  bench.add_entry("a+0-3");
  bench.add_entry("z+0-3");
  bench.esp.copy("/memtest.efi", stand_in_file());
  bench.esp.put("/loader/entries/memtest.conf", "efi /memtest.efi\n");
  for (const char* id : {"z.conf", "a.conf", "z.conf"}) EXPECT_EQ(bench.boot().entry(), id);
}

TEST(NothingBoots, TheLoaderSaysWhyAndReturnsToTheFirmware) {
  Bench bench;
  bench.add_entry("a", "initrd /gone\n");
  Qemu machine = bench.start();
  EXPECT_THAT(machine.console().await("BdsDxe: failed to start"),
              HasSubstr("a.conf: initrd not found: /gone"));
}

// With no driver to set the device up again, this is the loader's work alone.
TEST(EachWatchdog, ResetsAnImageThatHangs) {
  for (const auto& [model, driver] : {std::pair(WatchdogModel::I6300esb, "i6300esb"),
                                      {WatchdogModel::Tco, "iTCO_wdt"},
                                      {WatchdogModel::Wdat, "wdat_wdt"}}) {
    Bench bench;
    bench.hardware.add_watchdog(model, bench.workspace.path());
    bench.add_entry("a");
    bench.add_entry("b+1", "options stand-in=hang\n");
    bench.esp.put("/loader/tallyboot.conf", "watchdog 5\n");
    EXPECT_EQ(bench.boot().entry(), "a.conf");
    EXPECT_THAT(bench.console, HasSubstr(std::string("watchdog ") + driver));
  }
}

TEST(IpmiWatchdog, ResetsAnImageThatHangsAndStopsForOneThatReturns) {
  Bench bench;
  bench.hardware.add_watchdog(WatchdogModel::Ipmi, bench.workspace.path());
  bench.add_entry("a");
  bench.add_entry("b+1", "options stand-in=error\n# This kernel can feed the watchdogs: ipmi\n");
  bench.add_entry("c+1", "options stand-in=hang\n# This kernel can feed the watchdogs: ipmi\n");
  bench.esp.put("/loader/tallyboot.conf", "watchdog 5\n");
  EXPECT_THAT(bench.boot().variable("TallybootReport"), Not(HasSubstr("watchdog")));
  EXPECT_THAT(bench.console, HasSubstr("ipmi_watchdog.timeout=5 ipmi_watchdog.start_now=1"));
  EXPECT_EQ(bench.resets(), 1U);
}

TEST(NoWatchdogDevice, IsAWarningAndNoStop) {
  Bench bench;
  bench.hardware.machine = "pc";
  bench.add_entry("b+3");
  bench.esp.put("/loader/tallyboot.conf", "watchdog 30\n");
  EXPECT_THAT(bench.boot().variable("TallybootReport"),
              HasSubstr("warning no watchdog is armed: no supported device"));
}

}  // namespace
}  // namespace tally::test
