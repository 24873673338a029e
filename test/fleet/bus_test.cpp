// The API, on a private bus with the policy that is shipped. test/system has it under systemd.
#include <regex>

#include "test/fleet/raw_server.hpp"
#include "test/sandbox/update_sandbox.hpp"

namespace tally::test {
namespace {

using testing::AllOf;
using testing::HasSubstr;

class Bus : public UpdateSandbox {
 protected:
  Bus() {
    const std::string user = lines_of(must_run({"id", "-un"})).at(0);
    write(workspace / "policy.conf",
          std::regex_replace(read(project_path("units/bus/org.tallyboot.Update1.conf")),
                             std::regex("user=\"root\""), "user=\"" + user + "\""));
    write(workspace / "services/org.tallyboot.Update1.service",
          concat({"[D-BUS Service]\nName=org.tallyboot.Update1\n",
                  "Exec=/usr/bin/env no_proxy=* DBUS_SYSTEM_BUS_ADDRESS=", address, " ", program.native(),
                  " --root ", device.native(), " unit-bus\n"}));
    write(workspace / "bus.conf",
          concat({"<busconfig><listen>", address, R"(</listen><servicedir>services</servicedir>
<policy context="default"><allow receive_sender="*"/><allow send_type="signal"/><allow send_type="method_return"/>
<allow send_type="error"/><allow send_destination="org.freedesktop.DBus"/></policy>
<include>policy.conf</include></busconfig>)"}));
    daemon.emplace(Strings{"dbus-daemon", "--config-file", workspace / "bus.conf", "--print-address"},
                   workspace / "address", workspace / "errors");
    await("unix:", workspace / "address");
    monitor.emplace(Strings{"dbus-monitor", "--address", address, "type='signal'"}, signals,
                    workspace / "monitor-errors");
    await("NameLost", signals);
  }

  static void await(const std::string& pattern, const Path& file) {
    must_run({"timeout", "60", "bash", "-c", "grep -qm1 -- \"$0\" <(tail -F -s 0.05 -n +1 --pid=$$ $1)",
              pattern, file});
  }
  Outcome busctl(const std::string& verb, const Strings& words) const {
    return run(Strings{"busctl", "--address", address, "--", verb, "org.tallyboot.Update1",
                       "/org/tallyboot/Update1", "org.tallyboot.Update1"} +
               words);
  }
  std::string call(const Strings& words) const {
    const Outcome outcome = busctl("call", words);
    return outcome.output + outcome.errors;
  }
  std::string property(const std::string& name) const { return busctl("get-property", {name}).output; }
  // Returns LastJob, once the signals have had that outcome.
  std::string await_outcome(const std::string& outcome) const {
    await("^   string \"" + outcome + "\"", signals);
    return property("LastJob");
  }

  std::string address = "unix:path=" + (workspace / "socket").string();
  Path signals = workspace / "signals";
  std::optional<Child> daemon;
  std::optional<Child> monitor;
};

TEST_F(Bus, TheIntrospectionFileAndTheManualPageAreTrue) {
  const auto members = [](const std::string& xml) {
    const std::string own = xml.substr(xml.find("<interface name=\"org.tallyboot.Update1\""));
    const std::string names = std::regex_replace(own, std::regex("<arg name=\"\\w+\""), "<arg");
    return std::regex_replace(names, std::regex("\\s|</\\w+>|/"), "");
  };
  const std::string served = must_run({"busctl", "--address", address, "introspect", "--xml-interface",
                                       "org.tallyboot.Update1", "/org/tallyboot/Update1"});
  const std::string shipped = members(read(project_path("units/bus/org.tallyboot.Update1.xml")));
  EXPECT_EQ(members(served), shipped);
  const std::string page = read(project_path("docs/man/org.tallyboot.Update1.5.scd"));
  const std::regex member("name=\"(\\w+)\"");
  for (std::sregex_iterator each(shipped.begin(), shipped.end(), member); each != std::sregex_iterator();
       ++each)
    EXPECT_THAT(page, HasSubstr("*" + each->str(1) + "*"));
}

TEST_F(Bus, JobsRunTheVerbsAndTellHowTheyEnded) {
  EXPECT_EQ(call({"Install", "sa{sv}", firmware_bundle("1", "one"), "1", "reboot", "s", "none"}), "u 1\n");
  EXPECT_THAT(await_outcome("committed"), HasSubstr("(uss) 1 \"committed\""));
  EXPECT_EQ(firmware(), "one");
  EXPECT_EQ(call({"Install", "sa{sv}", firmware_bundle("2", "sick"), "0"}), "u 2\n");
  EXPECT_THAT(await_outcome("reverted"), HasSubstr("firmware"));
  call({"Prepare", "sa{sv}", workspace / "bundle-2", "0"});
  await_outcome("failed-before");
  call({"Prepare", "sa{sv}", workspace / "bundle-2", "1", "force", "b", "true"});
  await_outcome("prepared");
  EXPECT_EQ(property("Version") + property("DesiredVersion") + property("Phase"),
            "s \"1\"\ns \"2\"\ns \"pending\"\n");
  EXPECT_THAT(call({"GetHistory"}), HasSubstr("failed"));
  EXPECT_THAT(call({"Inspect", "s", workspace / "bundle-1"}), HasSubstr("\\\"installed\\\":true"));
  EXPECT_THAT(call({"HoldReboot", "su", "film", "600"}), HasSubstr("600"));
  EXPECT_THAT(call({"GetStatus"}), HasSubstr("rebootHolds"));
}

TEST_F(Bus, ACallersTextIsNeverAFlag) {
  EXPECT_THAT(call({"Install", "sa{sv}", "--config-dir=/tmp", "0"}),
              HasSubstr("give the bundle's full path"));
  EXPECT_THAT(call({"Inspect", "s", "-"}), HasSubstr("give the bundle's full path"));
  EXPECT_THAT(call({"Poll", "a{sv}", "1", "config-dir", "s", "/tmp"}), HasSubstr("'config-dir' is unknown"));
  EXPECT_THAT(call({"Poll", "a{sv}", "1", "reboot", "b", "true"}), HasSubstr("has a wrong value"));
  EXPECT_THAT(call({"HoldReboot", "su", "../x --root=/", "1"}), HasSubstr("use only letters"));
  EXPECT_THAT(call({"HoldReboot", "su", "x", "90000"}), HasSubstr("at most 24 hours"));
  EXPECT_EQ(property("LastJob"), "(uss) 0 \"\" \"\"\n");
}

TEST_F(Bus, APauseBeforeTheNextAttemptIsCancelledToo) {
  const RawServer server(
      [&](const RawServer::Exchange& exchange) { exchange.answer(503, "", "Retry-After: 250\r\n"); });
  call({"Install", "sa{sv}", server.url(), "0"});
  EXPECT_THAT(call({"Cancel"}), HasSubstr("idle"));
  await_outcome("cancelled");
}

TEST_F(Bus, AStalledDownloadShowsItsProgressAndIsCancelledWhoeverStartedIt) {
  const Path bundle = firmware_bundle("1", noise(1000000));
  const RawServer server([&](const RawServer::Exchange& exchange) {
    if (exchange.path() == "/manifest") return exchange.serve(bundle);
    exchange.begin(200, 2000000);
    exchange.send(read(bundle / names_in(bundle).front()).substr(0, 1000));
    exchange.await_hangup();
  });
  call({"Install", "sa{sv}", server.url(), "0"});
  await("fetching mcu", signals);
  EXPECT_THAT(property("Progress"), testing::MatchesRegex("\\(stt\\) \"fetching mcu\" 1000 1000[0-9]{3}\n"));
  EXPECT_THAT(ok({"status"}), HasSubstr("Progress: fetching mcu: 1000 B of 976"));
  EXPECT_THAT(call({"Poll", "a{sv}", "0"}), HasSubstr("job 1 is still running"));
  EXPECT_THAT(call({"Cancel"}), AllOf(HasSubstr("reverted"), HasSubstr("it was cancelled")));
  await_outcome("cancelled");

  Child person(command({"install", server.url()}), workspace / "output", workspace / "person-errors");
  must_run({"timeout", "60", "bash", "-c", "test -n \"$(head -c1 <(tail -F -s 0.05 --pid=$$ $0))\"",
            device / "run/tallyboot/progress"});
  call({"Cancel"});
  EXPECT_EQ(person.wait(), 1);
  EXPECT_THAT(read(workspace / "person-errors"), HasSubstr("'tallyupdate cancel' has stopped this run"));
  EXPECT_EQ(property("Phase") + firmware(), "s \"idle\"\nnone");
  EXPECT_THAT(call({"Cancel"}), HasSubstr("idle"));
}

}  // namespace
}  // namespace tally::test
