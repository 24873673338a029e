#include <gmock/gmock.h>

#include "test/harness/workspace.hpp"
#include "test/unit/fake_systemd.hpp"
#include "userspace/report/doctor.hpp"

namespace tally::test {
namespace {

using namespace std::chrono_literals;
using testing::AllOf;
using testing::ElementsAre;
using testing::HasSubstr;
using testing::IsEmpty;

HealthSettings settings_of(const std::string& text, const std::string& drop_in = "") {
  const Workspace directory;
  write(directory / "health.toml", text);
  write(directory / "health.d/more.toml", drop_in);
  write(directory / "health.d/more.toml.dpkg-old", "nonsense");
  return read_health_settings(directory.path());
}

TEST(HealthSettings, HaveDefaultsWithoutAFile) {
  const HealthSettings settings = read_health_settings(Workspace().path());
  EXPECT_EQ(settings.deadline, 5min);
  EXPECT_EQ(settings.stable_for, 10s);
  EXPECT_EQ(settings.on_failure, OnFailure::Reboot);
  EXPECT_TRUE(settings.no_failed_units);
  EXPECT_THAT(settings.faults, IsEmpty());
}

TEST(HealthSettings, DoctorFindsTheChecksThatNoBootCanPass) {
  FakeClock clock;
  FakeSystemd systemd(clock);
  systemd.units["ngnix.service"].state = UnitState::Missing;
  systemd.units["off.service"].state = UnitState::Masked;
  systemd.units["down.service"].state = UnitState::Failed;
  std::string text = "units = ['ngnix', 'off', 'down']\n";
  for (const char* program : {"false", "/bin/false", "crul", "/etc/passwd", "/usr"})
    text += concat({"[[check]]\ncommand = ['", program, "']\n"});
  const auto findings = [&] {
    Strings all;
    for (const Diagnosis& each : diagnose_checks(settings_of(text), systemd)) all.push_back(each.finding);
    return all;
  };
  EXPECT_THAT(findings(),
              ElementsAre(HasSubstr("cannot run crul,"), HasSubstr("cannot run /etc/passwd,"),
                          HasSubstr("cannot run /usr,"), HasSubstr("ngnix.service does not exist"),
                          HasSubstr("off.service is masked")));
  systemd.before_query = [](const std::string&) { throw Error("systemd does not answer"); };
  EXPECT_THAT(findings().back(), HasSubstr("were not looked up: systemd does not answer"));
}

TEST(HealthSettings, DropInsOverrideValuesAndExtendLists) {
  const HealthSettings settings = settings_of(
      "\uFEFFdeadline = \"1min 30s\"\r\nstable_for = 5\r\nunits = [\"a\"]\r\n[[check]]\r\ncommand = [\"x\"]",
      "stable_for = \"250ms\"\non_failure = \"mark-bad\"\nunits = [\"b.mount\"]\n"
      "[[check]]\nname = \"api\"\ncommand = [\"y\", \"z\"]\ntimeout = \"0.5s\"\n");
  EXPECT_THAT(settings.faults, IsEmpty());
  EXPECT_EQ(settings.deadline, 90s);
  EXPECT_EQ(settings.stable_for, 250ms);
  EXPECT_EQ(settings.on_failure, OnFailure::MarkBad);
  EXPECT_THAT(settings.units, ElementsAre("a.service", "b.mount"));
  ASSERT_EQ(settings.checks.size(), 2U);
  EXPECT_EQ(settings.checks[0].name, "x");
  EXPECT_EQ(settings.checks[1].timeout, 500ms);
}

TEST(HealthSettings, AFaultIsNamedWithItsLine) {
  for (const auto& [text, words] : std::vector<std::pair<std::string, std::string>>{
           {"\ndeadlien = \"1s\"", "unknown key 'deadlien'"},
           {"\ndeadline = \"soon\"", "'deadline' needs a time"},
           {"\ndeadline = -1", "'deadline' needs a time"},
           {"\nstable_for = \"99999999999999999999d\"", "'stable_for' needs a time"},
           {"\non_failure = \"halt\"", "mark-bad"},
           {"\nunits = \"a.service\"", "list of strings"},
           {"\nunits = [\"a b\"]", "not a unit name"},
           {"\nno_failed_units = \"yes\"", "true or false"},
           {"\n[check]\ncommand = [\"x\"]", "two brackets"},
           {"[[check]]\ncomand = [\"x\"]", "unknown key 'comand'"},
           {"[[check]]\ntimeout = 0\ncommand = [\"x\"]", "above zero"},
           {"\n[[check]]\nname = \"x\"", "needs a command"},
           {"\ndeadline = 5min", "not valid TOML"},
           {"\n# caf\xE9", "not UTF-8"},
           {"\nunits = " + std::string(20'000, '['), "too many open brackets"}}) {
    EXPECT_THAT(settings_of(text).faults, ElementsAre(AllOf(HasSubstr("health.toml:2: "), HasSubstr(words))));
  }
}

TEST(HealthSettings, AFaultCostsOnlyItsKey) {
  const HealthSettings settings = settings_of("deadline = true\non_failure = \"stay\"", "not toml");
  EXPECT_EQ(settings.faults.size(), 2U);
  EXPECT_EQ(settings.deadline, 5min);
  EXPECT_EQ(settings.on_failure, OnFailure::Stay);
}

}  // namespace
}  // namespace tally::test
