// What other tools ask of tallyctl: RAUC, and Prometheus.
#include "test/sandbox/sandbox.hpp"

namespace tally::test {
namespace {

using testing::AllOf;
using testing::ElementsAre;
using testing::HasSubstr;

class Tools : public Sandbox {
 protected:
  // Debian's rauc, with its service on a private bus.
  std::string rauc(const std::string& words) const {
    write(root / "backend",
          concat({"#!/bin/sh\nPATH=", project_path("build/test").native(), ":$PATH exec ",
                  project_path("userspace/programs/hooks/rauc-backend").native(), " \"$@\" --root ",
                  root.path().native(), " --esp-path /", esp.filename().native(), " --efivars-path ",
                  (root / "efivars").native(), "\n"}));
    std::filesystem::permissions(root / "backend", std::filesystem::perms::owner_all);
    std::string text =
        "[system]\ncompatible=x\nbootloader=custom\n[handlers]\nbootloader-custom-backend=backend\n";
    for (const std::string slot : {"a", "b"}) {
      write(root / slot, "");
      text += concat({"[slot.rootfs.", slot == "a" ? "0" : "1", "]\ndevice=", slot,
                      "\ntype=raw\nbootname=", slot, "\n"});
    }
    write(root / "system.conf", text);
    const std::string program = project_path("build/peers/usr/bin/rauc");
    write(root / "bus/dbus-1/services/de.pengutronix.rauc.service",
          concat({"[D-BUS Service]\nName=de.pengutronix.rauc\nExec=", program,
                  " service --override-boot-slot=a -c ", (root / "system.conf").native(), "\n"}));
    return must_run({"env", "XDG_DATA_HOME=" + (root / "bus").string(), "dbus-run-session", "sh", "-c",
                     concat({"DBUS_STARTER_BUS_TYPE=session ", program, " ", words})});
  }
};

TEST_F(Tools, RaucReadsAndSwitchesSlotsWithoutAWriteToNvram) {
  add_entry("a");
  add_entry("b+0-3");
  set(var::kEntrySelected, "a.conf");
  const Strings variables = names_in(root / "efivars");
  EXPECT_THAT(rauc("status --output-format=shell"),
              AllOf(HasSubstr("RAUC_BOOT_PRIMARY='rootfs.0'"), HasSubstr("BOOT_STATUS_1='bad'"),
                    HasSubstr("BOOT_STATUS_2='good'")));

  rauc("status mark-active other");
  EXPECT_THAT(entries(), ElementsAre("a.conf", "b+3-0.conf"));
  EXPECT_THAT(rauc("status --output-format=shell"), HasSubstr("RAUC_BOOT_PRIMARY='rootfs.1'"));
  rauc("status mark-good other");
  EXPECT_THAT(entries(), ElementsAre("a.conf", "b.conf"));
  rauc("status mark-bad other");
  EXPECT_THAT(rauc("status --output-format=shell"), HasSubstr("RAUC_BOOT_PRIMARY='rootfs.0'"));
  EXPECT_EQ(ok({"rauc", "get-current"}), "a\n");
  EXPECT_EQ(names_in(root / "efivars"), variables);
}

TEST_F(Tools, RaucsCurrentSlotKeepsItsCase) {
  add_entry("A+2-1");
  set(var::kEntrySelected, "a.conf");
  EXPECT_EQ(ok({"rauc", "get-current"}), "A\n");
}

TEST_F(Tools, PrometheusGetsTheVersionTheTrialAndTheLastRollback) {
  add_entry("a");
  add_entry("b+2-1");
  set(var::kEntrySelected, "b.conf");
  set(var::kBootCountPath, "\\loader\\entries\\b+2-1.conf");
  write(root / "state/update/journal", read(project_path("test/samples/journal-v1")));
  const std::string text = ok({"status", "--prometheus"});
  EXPECT_THAT(text, AllOf(HasSubstr("\ntallyboot_info{entry=\"b.conf\",version=\"1.0\"} 1\n"),
                          HasSubstr("\ntallyboot_trial 1\n"), HasSubstr("\ntallyboot_tries_left 2\n"),
                          testing::ContainsRegex("\ntallyboot_last_rollback[a-z_]*\\{[^\n]*\"2.0\"")));
  EXPECT_THAT(lines_of(text), testing::Each(testing::MatchesRegex(
                                  R"(# (HELP|TYPE) .*|[a-z_]+(\{([a-z]+="([^"\]|\\.)*",?)+\})? [0-9]+)")));
}

}  // namespace
}  // namespace tally::test
