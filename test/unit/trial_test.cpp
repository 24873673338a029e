// Whole lives of a machine: the loader's sequence and the units' logic, boot after boot.
#include "userspace/trial/trial.hpp"

#include <gmock/gmock.h>

#include "test/unit/fake_machine.hpp"
#include "test/unit/fake_systemd.hpp"
#include "userspace/esp/entries/bless.hpp"
#include "userspace/trial/recorder.hpp"

namespace tally::test {
namespace {

using namespace std::chrono_literals;
using testing::ElementsAre;
using testing::HasSubstr;

class Trial : public testing::Test {
 protected:
  Trial() {
    settings.greenboot_dirs = {root / "greenboot"};
    write(root / "esp/linux", "");
    add_entry("a");
  }

  void add_entry(const std::string& name, const std::string& lines = "") {
    write(root / "esp/loader/entries" / (name + ".conf"), "linux /linux\n" + lines);
  }
  Strings entries() { return names_in(root / "esp/loader/entries"); }

  // Only the loader runs.
  std::string power_on() {
    ++boot_number;
    clock = {};
    systemd.emplace(clock);
    gate_time.reset();
    return FakeMachine().boot(BootPartitions(root / "esp", {}).volumes(), variables);
  }

  bool run_units() {
    const auto find = [&] { return BootPartitions(root / (esp_mounted ? "esp" : "none"), {}); };
    Host host{find,     variables, HistoryFile(root / state),
              *systemd, clock,     [&] { return Timestamp{1, decimal(boot_number)}; }};
    if (!BootedTry::read(variables)) return monitor_boot(host, settings);
    return judge_trial(host, settings, [&] {
      gate_time = clock.now();
      if (!systemd->boot_complete_requirements.empty()) return;
      bless(find().volumes(), variables, EntryState::Good);
      set("tallyboot-bless.service", UnitState::Active);
    });
  }

  void set(const std::string& unit, UnitState next) { systemd->units[unit] = {next, clock.now() + 1us}; }

  Strings history() {
    Strings lines;
    for (const Record& record : HistoryFile(root / state).read().records) lines.push_back(describe(record));
    return lines;
  }

  // Reboots whenever asked to, with this unit failed in every version, and gives the entries that ran.
  Strings live_with_failed(const std::string& unit) {
    Strings ids;
    do {
      ids.push_back(power_on());
      set(unit, UnitState::Failed);
      run_units();
    } while (systemd->reboot_time && ids.size() < 20);
    return ids;
  }

  Workspace root;
  std::string state = "state";
  bool esp_mounted = true;
  size_t boot_number = 0;
  FakeVariables variables;
  FakeClock clock;
  std::optional<FakeSystemd> systemd;
  HealthSettings settings;
  std::optional<Duration> gate_time;
};

TEST_F(Trial, OpensTheGateAfterStartUpAndTheWindow) {
  add_entry("b+3");
  power_on();
  set("default.target", UnitState::Changing);
  systemd->busy = {"slow.service", "tallyboot-health.service"};
  clock.at(20s, [&] { systemd->busy = {"tallyboot-health.service"}; });
  EXPECT_TRUE(run_units());
  EXPECT_EQ(gate_time, 30s);
  EXPECT_THAT(history(), ElementsAre("b.conf passed on try 1"));
}

TEST_F(Trial, ABootThatGaveUpOnItsTargetFails) {
  add_entry("b+3");
  power_on();
  set("default.target", UnitState::Inactive);
  EXPECT_FALSE(run_units());
  EXPECT_THAT(history(), ElementsAre("b.conf failed on try 1: default.target was not reached"));
}

TEST_F(Trial, RetriesUntilTheDeadlineAndLetsAnOpenWindowClose) {
  add_entry("b+3");
  settings.units = {"app.service"};
  power_on();
  clock.at(298s, [&] { set("app.service", UnitState::Active); });
  EXPECT_TRUE(run_units());
  EXPECT_EQ(gate_time, 308s);
}

TEST_F(Trial, AListedUnitThatFailsInTheWindowEndsItAtOnce) {
  add_entry("b+3");
  settings.units = {"app.service"};
  power_on();
  set("app.service", UnitState::Active);
  clock.at(4s, [&] { set("app.service", UnitState::Failed); });
  EXPECT_FALSE(run_units());
  EXPECT_EQ(systemd->reboot_time, 4s);
  EXPECT_THAT(history(), ElementsAre("b.conf failed on try 1: app.service failed"));
}

TEST_F(Trial, AUnitThatKeepsRestartingNeverPasses) {
  add_entry("b+3");
  settings.units = {"app.service"};
  power_on();
  for (Duration time = 0s; time < 400s; time += 7s)
    clock.at(time, [&] { set("app.service", UnitState::Active); });
  EXPECT_FALSE(run_units());
  EXPECT_THAT(history(), ElementsAre(HasSubstr("app.service restarted")));
}

TEST_F(Trial, AUnitThatKeepsExitingIsNamedThoughItIsUpAtTheEnd) {
  settings.units = {"app.service"};
  settings.checks = {{"ping", {"false"}}};
  settings.deadline = 5s;
  add_entry("b+3");
  power_on();
  systemd->units["app.service"].state = UnitState::Changing;
  systemd->runs["app.service"] = {4, "exited with 3"};
  clock.at(2s, [&] {
    set("app.service", UnitState::Active);
    systemd->runs["app.service"] = {5, ""};
  });
  EXPECT_FALSE(run_units());
  EXPECT_THAT(history(),
              ElementsAre(HasSubstr("app.service was restarted 5 times: it exited with 3; check 'ping'")));
}

TEST_F(Trial, OnlyNewlyFailedUnitsCount) {
  settings.ignore_failed = {"apt-*"};
  live_with_failed("old.service");
  add_entry("b+3");
  power_on();
  set("old.service", UnitState::Failed);
  set("apt-daily.service", UnitState::Failed);
  EXPECT_TRUE(run_units());
  add_entry("c+1");
  EXPECT_THAT(live_with_failed("new.service"), ElementsAre("c.conf", "b.conf"));
}

TEST_F(Trial, EveryVersionFailingEndsDegradedAndUp) {
  add_entry("b+2");
  settings.units = {"app.service"};
  EXPECT_THAT(live_with_failed("app.service"), ElementsAre("b.conf", "b.conf", "a.conf"));
  EXPECT_THAT(live_with_failed("app.service"), ElementsAre("a.conf"));
  EXPECT_THAT(history(),
              ElementsAre("b.conf failed on try 1: app.service failed",
                          HasSubstr("try 2: app.service failed; the old version fails in the same way"),
                          "a.conf is degraded: app.service failed"));
}

TEST_F(Trial, TheLastEntryThatCanBootStaysUp) {
  std::filesystem::remove(root / "esp/loader/entries/a.conf");
  add_entry("a+2");
  add_entry("b+1");
  add_entry("broken", "initrd /gone\n");
  EXPECT_THAT(live_with_failed("app.service"), ElementsAre("b.conf", "a.conf"));
}

TEST_F(Trial, WithCountAlwaysAGoodBootGivesTheTriesBackAndALaterFaultFallsBack) {
  add_entry("b");
  write(root / "esp/loader/tallyboot.conf", "count-always yes\n");
  for (int i = 0; i < 4; ++i) {
    EXPECT_EQ(power_on(), "b.conf");
    EXPECT_THAT(entries(), ElementsAre("a.conf", "b+2-1.conf"));
    EXPECT_TRUE(run_units());
    EXPECT_THAT(entries(), ElementsAre("a.conf", "b.conf"));
  }
  for (int i = 0; i < 3; ++i) EXPECT_EQ(power_on(), "b.conf");
  EXPECT_EQ(power_on(), "a.conf");
  EXPECT_TRUE(run_units());
  EXPECT_THAT(history(), testing::Contains(HasSubstr("never reached userspace")).Times(3));
}

TEST_F(Trial, WithCountAlwaysAFaultInEveryVersionEndsOnAMachineThatIsUp) {
  add_entry("b");
  write(root / "esp/loader/tallyboot.conf", "count-always yes\n");
  settings.units = {"app.service"};
  EXPECT_THAT(live_with_failed("app.service"), ElementsAre("b.conf", "b.conf", "b.conf", "a.conf"));
}

TEST(CountAlways, AGoodEntryGetsTheWatchdogAndBootsEvenIfNothingCanBeWritten) {
  FakeStorage storage;
  storage.esp.add_entry("a");
  storage.esp.add_entry("b");
  storage.esp.put("/loader/tallyboot.conf", "count-always yes\nwatchdog 60\ntrial-options panic=10\n");
  FakeMachine machine;
  machine.watchdog = FakeMachine::Watchdog::Stoppable;
  FakeStorage read_only = storage;
  EXPECT_EQ(machine.boot(storage), "b.conf");
  EXPECT_TRUE(machine.watchdog_running);
  EXPECT_THAT(machine.options, HasSubstr("panic=10"));

  read_only.esp.faults.fail_from(1);
  read_only.variables.faults.fail_from(1);
  EXPECT_EQ(machine.boot(read_only), "b.conf");
}

TEST_F(Trial, MarkBadFallsBackAtOnce) {
  add_entry("b+3");
  settings.on_failure = OnFailure::MarkBad;
  EXPECT_THAT(live_with_failed("app.service"), ElementsAre("b.conf", "a.conf"));
  EXPECT_THAT(entries(), ElementsAre("a.conf", "b+0-1.conf"));
}

TEST_F(Trial, StayStays) {
  add_entry("b+3");
  settings.on_failure = OnFailure::Stay;
  EXPECT_THAT(live_with_failed("app.service"), ElementsAre("b.conf"));
}

TEST_F(Trial, ABrokenConfigurationBlessesNothingAndDoesNotLoop) {
  add_entry("b+2");
  settings.no_failed_units = false;
  settings.faults = {"health.toml:3: unknown key"};
  EXPECT_THAT(live_with_failed("any.service"), ElementsAre("b.conf", "b.conf", "a.conf"));
  EXPECT_THAT(history().front(), HasSubstr("health.toml:3"));
}

TEST_F(Trial, AnEntryBlessedByHandIsNotRebooted) {
  add_entry("b+3");
  power_on();
  set("app.service", UnitState::Failed);
  clock.at(60s, [&] { bless(BootPartitions(root / "esp", {}).volumes(), variables, EntryState::Good); });
  run_units();
  EXPECT_FALSE(systemd->reboot_time);
}

TEST_F(Trial, APowerOffIsNotTurnedIntoARebootAndIsRecordedLater) {
  add_entry("b+1");
  power_on();
  clock.at(5s, [&] { systemd->state = SystemState::Stopping; });
  run_units();
  EXPECT_FALSE(systemd->reboot_time || systemd->forced_reboot_time);
  power_on();
  run_units();
  EXPECT_THAT(history(), ElementsAre(HasSubstr("reset or shut down before a verdict")));
}

TEST_F(Trial, AFrozenSystemdIsRebootedWithoutIt) {
  add_entry("b+3");
  power_on();
  systemd->frozen = true;
  run_units();
  EXPECT_EQ(systemd->forced_reboot_time, 5min);
}

TEST_F(Trial, AnotherCheckThatHangsMeetsTheDeadlineToo) {
  add_entry("b+3");
  power_on();
  systemd->boot_complete_requirements = {"own-check.service"};
  EXPECT_FALSE(run_units());
  EXPECT_EQ(systemd->reboot_time, 5min);
  EXPECT_THAT(history(), ElementsAre(HasSubstr("boot-complete.target is waiting for own-check.service")));
}

TEST_F(Trial, TheCauseOutlivesEmergencyModeWithNothingMounted) {
  add_entry("b+1");
  power_on();
  esp_mounted = false;
  state = "esp/linux/not-a-directory";
  systemd->state = SystemState::Maintenance;
  run_units();
  EXPECT_EQ(systemd->reboot_time, 5min);

  esp_mounted = true;
  state = "state";
  power_on();
  run_units();
  EXPECT_THAT(history(), ElementsAre("b.conf failed on try 1: the system is in emergency or rescue mode"));
  EXPECT_TRUE(variables.get(var::kVerdict).not_found());
}

TEST_F(Trial, TriesThatLeftNoTraceAreRecordedOnce) {
  add_entry("b+2");
  add_entry("c+1", "initrd /gone\n");
  power_on();
  power_on();
  run_units();
  for (int boot = 0; boot < 2; ++boot) {
    power_on();
    run_units();
  }
  EXPECT_THAT(history(), testing::UnorderedElementsAre("b.conf failed on try 1: never reached userspace",
                                                       "b.conf passed on try 2",
                                                       "c.conf failed on try 1: never reached userspace"));
}

TEST_F(Trial, TheLoadersCauseIsRecorded) {
  add_entry("b+2", "initrd /gone\n");
  for (int boot = 0; boot < 3; ++boot) {
    power_on();
    run_units();
  }
  EXPECT_THAT(history(), ElementsAre("b.conf failed on try 1: initrd not found: /gone",
                                     "b.conf failed on try 2: initrd not found: /gone"));
}

TEST_F(Trial, GreenbootScriptsRunInOrderAndGetTheVerdict) {
  const std::string trace = root / "trace";
  for (const std::string name : {"check/required.d/2.sh", "check/required.d/1.sh", "check/required.d/off.sh",
                                 "green.d/g.sh", "red.d/r.sh"}) {
    write(root / "greenboot" / name, concat({"echo ", name, " >>", trace}));
  }
  write(root / "greenboot/check/required.d/README", "exit 1");
  write(root / "greenboot/check/wanted.d/w.sh", "echo wanted >>" + trace + "; exit 1");
  write(root / "greenboot/greenboot.conf",
        "#DISABLED_HEALTHCHECKS=(1.sh)\nDISABLED_HEALTHCHECKS=(\"x\"\n \"off.sh\")\n");
  add_entry("b+1");
  power_on();
  EXPECT_TRUE(run_units());
  EXPECT_THAT(lines_of(read(trace)),
              ElementsAre("check/required.d/1.sh", "check/required.d/2.sh", "wanted", "green.d/g.sh"));

  write(root / "greenboot/check/required.d/1.sh", "echo no route; exit 3");
  settings.deadline = 3s;
  add_entry("c+1");
  power_on();
  EXPECT_FALSE(run_units());
  EXPECT_EQ(lines_of(read(trace)).back(), "red.d/r.sh");
  EXPECT_THAT(history().back(), HasSubstr("required.d/1.sh exited with 3: no route"));
}

TEST_F(Trial, ADamagedHistoryIsSetAsideAndANewerOneIsKept) {
  write(root / "state/history.json", "{\"version\": 1, \"rec");
  add_entry("b+1");
  power_on();
  EXPECT_TRUE(run_units());
  EXPECT_THAT(names_in(root / "state"), ElementsAre("history.json", "history.json.damaged", "lock"));

  write(root / "state/history.json", "{\"version\": 2}");
  add_entry("c+1");
  power_on();
  EXPECT_TRUE(run_units());
  EXPECT_EQ(read(root / "state/history.json"), "{\"version\": 2}");
}

TEST_F(Trial, APassphrasePromptOrAnFsckStopsTheClock) {
  for (const std::string unit :
       {"systemd-cryptsetup@data.service", "systemd-fsck@dev-sdb1.service", "systemd-fsck-root.service"}) {
    add_entry("b+3");
    settings.units = {"app.service"};
    power_on();
    set("default.target", UnitState::Changing);
    systemd->busy = {unit};
    clock.at(2h, [&] { systemd->busy = {"app.service"}; });
    clock.at(2h + 4min, [&] {
      systemd->busy = {};
      set("app.service", UnitState::Active);
    });
    EXPECT_TRUE(run_units()) << unit;
  }
}

TEST_F(Trial, AnFsckThatNeverEndsStillFailsTheTrial) {
  add_entry("b+3");
  settings.max_pause = 1h;
  power_on();
  set("default.target", UnitState::Changing);
  systemd->busy = {"systemd-fsck@dev-sdb1.service"};
  EXPECT_FALSE(run_units());
  EXPECT_EQ(systemd->reboot_time, 1h + 5min);
}

}  // namespace
}  // namespace tally::test
