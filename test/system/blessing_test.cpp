#include <gmock/gmock.h>

#include "test/harness/guest.hpp"

namespace tally::test {
namespace {

using testing::ContainsRegex;
using testing::ElementsAre;
using testing::HasSubstr;

TEST(Blessing, TheSecondTryIsBlessedAndSystemdWorksWithTheLoader) {
  Guest guest;
  guest.add_entry("2-new+3", "efi=debug");
  guest.start();
  guest.console().await("EFI stub");
  guest.start();  // a power cut ends the first try
  guest.await_boot_of("2-new");
  EXPECT_EQ(guest.await_message("passed"), "2-new.conf passed on try 2\n");
  EXPECT_THAT(guest.entries(), ElementsAre("1-old.conf", "2-new.conf"));
  EXPECT_EQ(guest.must("tallyctl bless"), "good\n");
  EXPECT_THAT(guest.must("journalctl -o export TALLYBOOT_VERDICT=good"), HasSubstr("TALLYBOOT_TRY=2\n"));
  EXPECT_EQ(guest.must("systemctl is-system-running --wait"), "running\n");
  EXPECT_THAT(guest.must("systemd-analyze"), ContainsRegex(R"([0-9]m?s \(loader\))"));
  EXPECT_THAT(guest.must("tallyctl doctor"), HasSubstr("No problems found."));

  guest.leave("systemctl reboot --boot-loader-entry=1-old.conf");
  guest.await_boot_of("1-old");
  EXPECT_THAT(guest.must("tallyctl status"), HasSubstr("Booted: 1-old.conf (one-shot)"));
  EXPECT_THAT(guest.must("tallyctl history"),
              HasSubstr("2-new.conf failed on try 1: never reached userspace"));
  guest.must("tallyctl set-default 2-new && tallyctl set-default 1-old");
  EXPECT_THAT(guest.must("tallyctl explain"), HasSubstr("1. 1-old.conf (good): the default entry"));
}

TEST(Blessing, AFailedUnitBlocksItAndStockSystemdCanStillBless) {
  Guest guest;
  guest.add_unit("broken.service", "[Unit]\nDefaultDependencies=no\n[Service]\nExecStart=false\n");
  guest.put("/etc/tallyboot/health.d/stay.toml", "deadline = \"30s\"\non_failure = \"stay\"\n");
  guest.add_entry("2-new+3", "systemd.wants=broken.service");
  guest.start();
  guest.await_boot_of("2-new");
  EXPECT_THAT(guest.await_message("failed on try 1"), HasSubstr("broken.service failed"));
  guest.await_startup();
  EXPECT_THAT(guest.entries(), ElementsAre("1-old.conf", "2-new+2-1.conf"));
  EXPECT_NE(guest.shell("systemctl is-active boot-complete.target").status, 0);
  const Outcome health = guest.shell("tallyctl health");
  EXPECT_EQ(health.status, 1);
  EXPECT_THAT(health.output, HasSubstr("broken.service failed"));

  EXPECT_EQ(guest.must("/usr/lib/systemd/systemd-bless-boot status"), "indeterminate\n");
  guest.must("/usr/lib/systemd/systemd-bless-boot good");
  EXPECT_THAT(guest.entries(), ElementsAre("1-old.conf", "2-new.conf"));
  EXPECT_EQ(guest.boots(), 1U);
}

TEST(Blessing, AUnitThatTheTargetRequiresBlocksIt) {
  Guest guest;
  guest.add_unit("own-check.service",
                 "[Unit]\nBefore=boot-complete.target\n[Service]\nType=oneshot\nExecStart=false\n");
  guest.add_unit("boot-complete.target.d/own.conf", "[Unit]\nRequires=own-check.service\n");
  guest.put("/etc/tallyboot/health.d/stay.toml", "no_failed_units = false\non_failure = \"stay\"\n");
  guest.add_entry("2-new+3");
  guest.start();
  guest.await_boot_of("2-new");
  EXPECT_THAT(guest.await_message("failed on try 1"), HasSubstr("own-check.service failed"));
  guest.await_startup();
  EXPECT_THAT(guest.entries(), ElementsAre("1-old.conf", "2-new+2-1.conf"));
}

// The unit here holds back multi-user.target until the verdict, so a check that waited for that would
// deadlock.
TEST(Blessing, WorksForAnEntryThatSystemdBootCounted) {
  Guest guest;
  guest.esp.copy("/EFI/BOOT/BOOTX64.EFI", guest_file("systemd-bootx64.efi"));
  guest.add_unit("after.service",
                 "[Unit]\nRequires=boot-complete.target\nAfter=boot-complete.target\n"
                 "Before=multi-user.target\n[Service]\nType=oneshot\nExecStart=true\n");
  guest.add_entry("2-new+3", "systemd.wants=after.service");
  guest.start();
  guest.await_boot_of("2-new");
  guest.await_message("passed on try 1");
  EXPECT_THAT(guest.must("tallyctl status"), HasSubstr("Loader: systemd-boot"));
  EXPECT_THAT(guest.entries(), ElementsAre("1-old.conf", "2-new.conf"));
  EXPECT_EQ(guest.must("systemctl is-system-running --wait"), "running\n");
}

TEST(Blessing, ReachesNvramWhenTheDiskIsWriteProtected) {
  Guest guest;
  guest.esp_options = "readonly=on";
  guest.add_entry("2-new+1");
  guest.start();
  guest.await_boot_of("2-new");
  EXPECT_EQ(guest.await_message("passed"), "2-new.conf passed on try 1\n");
  guest.leave("systemctl reboot");
  guest.await_boot_of("2-new");
  EXPECT_EQ(guest.must("tallyctl bless"), "clean\n");
  EXPECT_THAT(guest.must("tallyctl list"), HasSubstr("good (kept in NVRAM)"));
  EXPECT_EQ(guest.boots(), 2U);
}

}  // namespace
}  // namespace tally::test
