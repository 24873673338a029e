// A server with no settings of tallyboot's. Its files and dpkg are real, and so are the loader's sequence and
// the units' logic. systemd and the network are models, which take all that they know from those files.
#pragma once

#include <gmock/gmock.h>

#include "test/unit/fake_machine.hpp"
#include "test/unit/fake_systemd.hpp"
#include "userspace/trial/trial.hpp"

namespace tally::test {

struct Package {
  std::string name;
  std::map<std::string, std::string> files;
  // It runs in the root.
  std::string script = {};
};

// It starts up on the entry "a", with eth0, /srv, ssh.service on port 22, nginx.service on port 80, and
// cron.service. A unit file holds its program's path. A program that holds "broken" fails. The lines of
// /etc/UNIT/ports, or of the program, read "22", "22 loopback" or "53 udp".
class SmallServer : public testing::Test {
 protected:
  SmallServer();

  // The package enables its unit when it is first installed, and its service restarts.
  static Package service(const std::string& name, const std::string& ports = "");
  void dpkg(const Strings& arguments);
  void install(const Package& package);
  // Runs the action between apt's hooks.
  void apt(const std::string& command, const std::function<void()>& action);
  void upgrade(const Package& package) {
    apt("apt upgrade", [&] { install(package); });
  }
  void add_kernel(const std::string& name);

  // These are what systemctl does.
  void enable(const std::string& unit, const std::string& parent = "multi-user.target");
  void disable(const std::string& unit);
  void mask(const std::string& unit);
  void start(const std::string& unit);
  void stop(const std::string& unit);
  void reload();

  // Boots until the machine stays up, and returns the entries that ran. `on_boot` may spoil each boot.
  Strings reboot();
  // Installs a kernel and reboots. Returns "blessed", or else the cause of its first failure.
  std::string try_kernel();
  void with_host(const std::function<void(Host&)>& action);
  Expectations expectations();
  Strings expected_names();
  Strings entries() const { return names_in(root / "esp/loader/entries"); }
  Strings history() const;
  Link& eth0() { return probe.all_links.at(0); }

  Workspace root;
  FakeVariables variables;
  FakeClock clock;
  std::optional<FakeSystemd> systemd;
  FakeProbe probe;
  HealthSettings settings;
  bool has_snapshots = true;
  size_t boot_number = 0;
  std::vector<Event> events;
  Strings started_by_us;
  std::function<void(const std::string& entry)> on_boot = [](const std::string&) {};

 private:
  void power_on();
  size_t builds_ = 0;
};

}  // namespace tally::test
