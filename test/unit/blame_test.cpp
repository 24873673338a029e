// Whose fault a failed trial is, when its reboot may come, and who is told.
#include "test/unit/small_server.hpp"
#include "userspace/linux/package_locks.hpp"

namespace tally::test {
namespace {

using namespace std::chrono_literals;
using testing::ElementsAre;
using testing::HasSubstr;
using testing::IsEmpty;
using testing::SizeIs;

class Blaming : public SmallServer {
 protected:
  void lose_lease() { eth0().addresses.clear(); }
  // The unit would wait for as long as the fault lasts.
  void run_retrial_unit() {
    with_host([&](Host& host) { await_retrial(host, [&] { return settings; }); });
  }
};

TEST_F(Blaming, AGuiltyKernelStaysBadAndRootIsToldOnce) {
  on_boot = [&](const std::string& entry) {
    if (entry == "b") probe.all_links.clear();
  };
  add_kernel("b+2");
  EXPECT_THAT(reboot(), ElementsAre("b", "b", "a"));
  EXPECT_THAT(reboot(), ElementsAre("a"));
  ASSERT_THAT(events, SizeIs(1));
  EXPECT_EQ(events[0].kind, EventKind::Fallback);
  EXPECT_THAT(events[0].messages, ElementsAre("b.conf failed on try 2: the link eth0 is gone"));
  EXPECT_THAT(started_by_us, IsEmpty());
}

TEST_F(Blaming, AKernelThatMeetsAnOutageGetsANewTrialWhenThatEnds) {
  on_boot = [&](const std::string&) { lose_lease(); };
  add_kernel("b+2");
  EXPECT_THAT(reboot(), ElementsAre("b", "b", "a"));
  ASSERT_THAT(events, SizeIs(1));
  EXPECT_THAT(events[0].messages, ElementsAre(HasSubstr("so it gets a new trial when that is mended"),
                                              "this boot is degraded: the link eth0 has no address"));
  EXPECT_THAT(started_by_us, ElementsAre("tallyboot-retrial.service"));
  // Neither a run of apt nor a reboot makes the machine forget what it waits for.
  upgrade({"tool", {}});
  EXPECT_THAT(reboot(), ElementsAre("a"));

  const Duration mended = clock.now() + 3h;
  clock.at(mended, [&] { eth0().addresses = {"10.0.2.15"}; });
  run_retrial_unit();
  EXPECT_GE(clock.now(), mended);
  EXPECT_FALSE(systemd->reboot_time);
  EXPECT_THAT(entries(), ElementsAre("a.conf", "b+2-0.conf"));
  on_boot = [](const std::string&) {};
  EXPECT_THAT(reboot(), ElementsAre("b"));
  EXPECT_EQ(history().back(), "b.conf passed on try 1");
}

TEST_F(Blaming, AnOutageDoesNotCoverForALostDriver) {
  on_boot = [&](const std::string& entry) { entry == "a" ? lose_lease() : probe.all_links.clear(); };
  add_kernel("b+1");
  EXPECT_THAT(reboot(), ElementsAre("b", "a"));
  EXPECT_THAT(history(),
              ElementsAre("b.conf failed on try 1: the link eth0 is gone", HasSubstr("a.conf is degraded")));
}

TEST_F(Blaming, AnOutageThatEndsBetweenTheBootsGivesOneMoreTrialAndNoThird) {
  on_boot = [&](const std::string& entry) {
    if (entry == "b") lose_lease();
  };
  add_kernel("b+2");
  for (int trial = 0; trial < 2; ++trial) EXPECT_THAT(reboot(), ElementsAre("b", "b", "a"));
  EXPECT_THAT(reboot(), ElementsAre("a"));
}

TEST_F(Blaming, AKnownFailureCostsTheNextKernelNoRebootAndHidesNoOther) {
  settings.units = {"app.service"};
  on_boot = [&](const std::string& entry) {
    systemd->units["app.service"] = {UnitState::Failed};
    if (entry == "d") lose_lease();
  };
  add_kernel("b+1");
  EXPECT_THAT(reboot(), ElementsAre("b", "a"));
  add_kernel("c+1");
  for (int boot = 0; boot < 2; ++boot) EXPECT_THAT(reboot(), ElementsAre("c"));
  EXPECT_THAT(entries(), testing::Contains(testing::StartsWith("c+1-")));
  add_kernel("d+1");
  EXPECT_THAT(reboot(), ElementsAre("d", "c"));
}

TEST_F(Blaming, AServiceThatFailsForLackOfTheLeaseSharesTheDoubt) {
  on_boot = [&](const std::string& entry) {
    if (entry != "b") return;
    lose_lease();
    systemd->units["nginx.service"] = {UnitState::Failed};
  };
  add_kernel("b+1");
  reboot();
  EXPECT_THAT(history().front(), HasSubstr("so it gets one more trial"));
}

TEST_F(Blaming, AStartUpThatNeverEndsCoversForNothing) {
  on_boot = [&](const std::string& entry) {
    systemd->units["default.target"] = {UnitState::Changing};
    systemd->busy = {"rc-local.service"};
    if (entry == "d") systemd->state = SystemState::Maintenance;
  };
  for (const std::string name : {"b", "c", "d"}) {
    add_kernel(name + "+1");
    EXPECT_THAT(reboot(), ElementsAre(name, "a"));
  }
  EXPECT_THAT(history(),
              testing::Contains("d.conf failed on try 1: the system is in emergency or rescue mode"));
}

TEST_F(Blaming, AServiceThatIsStartedByHandAfterEachBootEndsTheFallbacks) {
  on_boot = [&](const std::string&) { stop("cron.service"); };
  add_kernel("b+1");
  for (int round = 0; round < 2; ++round) {
    EXPECT_THAT(reboot(), ElementsAre("b", "a"));
    start("cron.service");
    run_retrial_unit();
  }
  EXPECT_THAT(reboot(), ElementsAre("b"));
}

TEST_F(Blaming, APutBackServerThatDoesNotStartBeginsTheNewTrialAtOnce) {
  for (const char* program : {"", "broken"}) {
    with_host([&](Host& host) {
      host.judge_undo = [&](const FailedChecks&) {
        write(root / "usr/sbin/ssh", program);
        start("ssh.service");
        return UndoOutcome{{EventKind::Degraded, {}}, {"ssh.service"}};
      };
      monitor_boot(host, settings);
    });
    EXPECT_EQ(systemd->reboot_time.has_value(), *program != 0);
  }
}

TEST_F(Blaming, WithoutSnapshotsNoKernelIsBlamedForAScriptAndNoneIsBlessed) {
  has_snapshots = false;
  upgrade({"bad", {}, "rm etc/systemd/system/multi-user.target.wants/ssh.service"});
  add_kernel("b+3");
  EXPECT_THAT(reboot(), ElementsAre("b"));
  EXPECT_THAT(entries(), ElementsAre("a.conf", "b+3-1.conf"));
  ASSERT_THAT(events, SizeIs(1));
  EXPECT_THAT(
      events[0].messages,
      ElementsAre("this boot is degraded: nothing listens on port 22; ssh.service is no longer enabled"));
  upgrade({"tool", {}});
  reboot();
  EXPECT_THAT(entries(), ElementsAre("a.conf", "b+3-2.conf"));
  mask("ssh.service");
  reboot();
  EXPECT_THAT(entries(), ElementsAre("a.conf", "b.conf"));
}

class SafeMoment : public SmallServer {
 protected:
  // Returns when a trial that fails at once asks for its reboot.
  Duration reboot_time(const std::function<void()>& obstacle) {
    Duration time{};
    settings.units = {"cron.service"};
    on_boot = [&](const std::string& entry) {
      if (entry == "a") return;
      systemd->units["cron.service"] = {UnitState::Failed};
      clock.before_sleep = [&] { time = systemd->reboot_time.value_or(time); };
      obstacle();
    };
    add_kernel("b+1");
    reboot();
    return time;
  }
};

TEST_F(SafeMoment, TheRebootWaitsForDpkg) {
  const auto obstacle = [&] {
    probe.manager = "dpkg";
    clock.at(7min, [&] { probe.manager.reset(); });
  };
  EXPECT_EQ(reboot_time(obstacle), 7min);
}

TEST_F(SafeMoment, AServiceThatDpkgHasTakenDownFailsNoTrial) {
  reboot_time([&] {
    probe.manager = "dpkg";
    clock.at(7min, [&] { start("cron.service"); });
  });
  EXPECT_THAT(history(), ElementsAre("b.conf passed on try 1"));
}

TEST_F(SafeMoment, ADpkgThatNeverEndsHasABound) {
  settings.max_pause = 2min;
  EXPECT_EQ(reboot_time([&] { probe.manager = "dpkg"; }), 2min + settings.deadline);
}

TEST_F(SafeMoment, AnInhibitorHoldsItUpForAQuarterOfAnHour) {
  EXPECT_EQ(reboot_time([&] { systemd->inhibitors = {"backup"}; }), 15min);
}

TEST(PackageLocks, TheRealDpkgIsSeenAndKeptOut) {
  const Workspace root;
  for (const char* file : {"var/lib/dpkg/status", "var/lib/dpkg/available"}) write(root / file, "");
  must_run({"mkfifo", root / "input"});
  write(root / "output", "");
  const Strings dpkg{
      "dpkg", "--root", root.path(), "--log=/dev/null", "--force-not-root,bad-path", "--set-selections"};
  LinuxProbe probe(root.path());
  EXPECT_EQ(probe.package_manager(), std::nullopt);
  {
    Strings command{"sh", "-c", R"(exec "$@" <>"$0")", root / "input"};
    command.insert(command.end(), dpkg.begin(), dpkg.end());
    const Child waiting(command, root / "output", root / "output");
    while (!probe.package_manager() && read(root / "output").empty()) std::this_thread::yield();
    EXPECT_EQ(probe.package_manager(), "dpkg");
    EXPECT_FALSE(try_lock_dpkg(root.path()));
  }
  const auto lock = try_lock_dpkg(root.path());
  ASSERT_TRUE(lock);
  EXPECT_THAT(run(dpkg).errors, HasSubstr("lock"));
}

TEST(Events, RootGetsOneMailAndEachProgramTheJson) {
  const Workspace root;
  const auto add_program = [&](const std::string& path, const std::string& script) {
    write(root / path, concat({"#!/bin/sh\ncd ", root.path().native(), "\n", script}));
    permissions(root / path, std::filesystem::perms::owner_all);
  };
  add_program("sendmail", "echo \"$*\" >>mail; cat >>mail");
  add_program("notify.d/1-fails", "exit 1");
  for (const char* name : {"2 chat", "2 chat~", "2 chat.dpkg-old"})
    add_program(concat({"notify.d/", name}), "cat >>json");
  write(root / "notify.d/README", "cat >>json");
  const Event event{EventKind::Undo, {"'apt' was undone: \"ä\"\nBcc: other\n.\n"}};
  deliver(event, {7, "id"}, root.path(), root / "sendmail");
  deliver(event, {7, "id"}, root / "none", root / "none");

  const std::string mail = read(root / "mail");
  EXPECT_THAT(mail, testing::StartsWith("-oi -odi root\nTo: root\nSubject: tallyboot on "));
  EXPECT_THAT(mail, HasSubstr("\n\n'apt' was undone: \"ä\"?Bcc: other?.?\n"));
  const Json json = parse_json(read(root / "json"));
  EXPECT_EQ(json["event"], "undo");
  EXPECT_EQ(json["time"], 7);
  EXPECT_EQ(json["messages"].get<Strings>(), event.messages);
}

}  // namespace
}  // namespace tally::test
