#pragma once

#include <functional>
#include <map>

#include "test/harness/workspace.hpp"
#include "userspace/platform/error.hpp"
#include "userspace/platform/service_manager.hpp"

namespace tally::test {

// Time passes only by sleeping, and runs the events that fall due.
class FakeClock final : public Clock {
 public:
  void at(Duration time, std::function<void()> event) { events_.emplace(time, std::move(event)); }

  Duration now() override { return now_; }
  void sleep(Duration duration) override {
    before_sleep();
    now_ += duration;
    while (!events_.empty() && events_.begin()->first <= now_) events_.extract(events_.begin()).mapped()();
  }

  // It may throw, as a signal would end the program.
  std::function<void()> before_sleep = [] {};

 private:
  Duration now_{};
  std::multimap<Duration, std::function<void()>> events_;
};

struct FakeSystemd final : ServiceManager {
  explicit FakeSystemd(Clock& time) : clock(time) {}

  SystemState system_state() override {
    before_query("");
    return answer(state);
  }
  Duration userspace_start() override { return answer(Duration::zero()); }
  std::string boot_target() override { return "default.target"; }
  UnitStatus unit(const std::string& name) override {
    before_query(name);
    return answer(units[name]);
  }
  ServiceRuns runs_of(const std::string& name) override { return answer(runs[name]); }
  Strings shutdown_inhibitors() override { return inhibitors; }
  Strings busy_units() override { return answer(busy); }
  Strings requirements_of(const std::string& /*name*/) override { return answer(boot_complete_requirements); }
  std::vector<KeptSocket> kept_sockets() override { return answer(sockets); }
  void queue(UnitJob job, const std::string& name) override { on_job(job, name); }
  void reload() override { on_reload(); }
  void soft_reboot() override { on_soft_reboot(); }
  void reboot() override { reboot_time = answer(clock.now()); }
  void force_reboot() override { forced_reboot_time = clock.now(); }

  Strings failed_units() override {
    Strings names;
    for (const auto& [name, status] : units) {
      if (status.state == UnitState::Failed) names.push_back(name);
    }
    return answer(names);
  }

  template <typename T>
  T answer(T value) const {
    if (frozen) throw Error("systemd does not answer");
    return value;
  }

  Clock& clock;
  SystemState state = SystemState::Up;
  std::map<std::string, UnitStatus> units{{"default.target", {UnitState::Active}},
                                          {"local-fs.target", {UnitState::Active}}};
  std::map<std::string, ServiceRuns> runs;
  Strings inhibitors;
  Strings busy;
  Strings boot_complete_requirements;
  std::vector<KeptSocket> sockets;
  bool frozen = false;
  // It gets the name of the unit whose state is asked for, or an empty one for the state of the system.
  std::function<void(const std::string&)> before_query = [](const std::string&) {};
  std::function<void(UnitJob, const std::string&)> on_job;
  std::function<void()> on_reload;
  std::function<void()> on_soft_reboot;
  std::optional<Duration> reboot_time;
  std::optional<Duration> forced_reboot_time;
};

}  // namespace tally::test
