#pragma once

#include <functional>
#include <map>
#include <set>

#include "shared/glob.hpp"
#include "test/harness/workspace.hpp"
#include "userspace/base/error.hpp"
#include "userspace/linux/service_manager.hpp"
#include "userspace/linux/system_probe.hpp"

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
  Duration userspace_start() override { return answer(start_time); }
  std::string boot_target() override { return "default.target"; }
  UnitStatus unit(const std::string& name) override {
    before_query(name);
    return answer(units[name]);
  }
  ServiceRuns runs_of(const std::string& name) override { return answer(runs[name]); }
  Strings shutdown_inhibitors() override { return inhibitors; }
  Strings busy_units() override { return answer(busy); }
  Strings dependencies_of(const std::string& name, Dependency kind) override {
    return answer(kind == Dependency::Requires ? boot_complete_requirements : dependencies[{name, kind}]);
  }
  std::string id_of(const std::string& name) override {
    return name == "default.target" ? "multi-user.target" : name;
  }
  std::string file_of(const std::string& name) override { return answer(files[name]); }
  Duration last_active_time(const std::string& name) override { return answer(active_times[name]); }
  bool delegates(const std::string& service) override { return delegating.contains(service); }
  std::vector<std::pair<std::string, std::string>> sockets_of(const std::string& name) override {
    return answer(addresses[name]);
  }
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

  Strings list_units(UnitFilter filter, const std::string& glob) override {
    Strings names;
    for (const auto& [name, status] : units) {
      const bool is_listed =
          filter == UnitFilter::Active ? status.state == UnitState::Active : !files[name].empty();
      if (is_listed && glob_matches(glob, name)) names.push_back(name);
    }
    return answer(names);
  }

  std::vector<RunningService> running_services() override {
    std::vector<RunningService> services;
    for (const std::string& name : list_units(UnitFilter::Active, "*.service")) {
      if (!exited.contains(name))
        services.push_back(
            {name, files[name], dependencies[{name, Dependency::WantedBy}], runs[name].restarts});
    }
    return services;
  }

  template <typename T>
  T answer(T value) const {
    if (frozen) throw Error("systemd does not answer");
    return value;
  }

  Clock& clock;
  SystemState state = SystemState::Up;
  Duration start_time{};
  std::map<std::string, UnitStatus> units{{"default.target", {UnitState::Active}},
                                          {"local-fs.target", {UnitState::Active}}};
  std::map<std::string, ServiceRuns> runs;
  std::map<std::pair<std::string, Dependency>, Strings> dependencies;
  std::map<std::string, std::string> files;
  std::map<std::string, Duration> active_times;
  std::map<std::string, std::vector<std::pair<std::string, std::string>>> addresses;
  std::set<std::string> delegating;
  // These are active without a process.
  std::set<std::string> exited;
  Strings inhibitors;
  Strings busy;
  Strings boot_complete_requirements;
  std::vector<KeptSocket> sockets;
  bool frozen = false;
  // It gets the name of the unit whose state is asked for, or an empty one for the state of the system.
  std::function<void(const std::string&)> before_query = [](const std::string&) {};
  std::function<void(UnitJob, const std::string&)> on_job = [](UnitJob, const std::string&) {};
  std::function<void()> on_reload = [] {};
  std::function<void()> on_soft_reboot;
  std::optional<Duration> reboot_time;
  std::optional<Duration> forced_reboot_time;
};

struct FakeProbe final : SystemProbe {
  std::vector<Link> links() override { return all_links; }
  std::vector<DefaultRoute> default_routes() override { return routes; }
  std::vector<Listener> listeners() override { return sockets; }
  std::map<std::string, Path> programs() override { return all_programs; }
  std::optional<std::string> package_manager() override { return manager; }

  std::vector<Link> all_links;
  std::vector<DefaultRoute> routes;
  std::vector<Listener> sockets;
  std::map<std::string, Path> all_programs;
  std::optional<std::string> manager;
};

}  // namespace tally::test
