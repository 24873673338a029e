// A small machine that dpkg manages. The loader's sequence, the agent and the units' logic are the real ones.
#pragma once

#include <map>

#include "test/snapshot/copied_subvolumes.hpp"
#include "test/unit/fake_machine.hpp"
#include "test/unit/fake_systemd.hpp"
#include "userspace/packages/snapshots.hpp"

namespace tally::test {

// Each path in a tree, with its type and its contents.
using Listing = std::map<std::string, std::string>;
Listing list_tree(const Path& tree);

enum class Image { Entry, Unified };

struct Layout {
  Image image = Image::Entry;
  bool has_separate_boot = false;
};

// It starts up and running on the kernel "1", with the package "app" at version 1. A boot fails if
// /usr/bin/app holds "broken", and never reaches the root if its kernel's version holds "dead".
class Server {
 public:
  explicit Server(Layout layout = {});
  // The copy has disks of its own.
  Server(const Server& other);

  // The real dpkg does these. A package has /usr/bin/NAME, /etc/NAME.conf and
  // `more_files`.
  void install(const std::string& package, const std::string& version, const Listing& more_files = {});
  void install_kernel(const std::string& version);
  void purge(const std::string& package);
  // Runs `dpkg` between apt's hooks.
  void apt(const std::function<void()>& dpkg);
  void upgrade(const std::string& version) {
    apt([&] { install("app", version); });
  }

  // These are the parts of a boot. The first returns the entry's id, and the second whether the root is
  // reached.
  std::string run_loader();
  bool run_initramfs();
  // Returns whether the machine stays up.
  bool run_health_units();
  void maintain();
  // Boots until the machine stays up, and returns the entries that the loader started, without their token.
  Strings reboot();

  void with_snapshots(const std::function<void(snapshot::Snapshots&)>& action);
  snapshot::State state() { return snapshot::Store(disk).state(); }
  // Each snapshot's number and role.
  Strings snapshots();
  Strings entries() const;
  Strings history() const;
  std::string holds() const { return describe(snapshot::read_holds(root)); }
  std::string file(const Path& path) const { return read(root / path); }
  // What dpkg has installed, with /boot.
  Listing packages() const;

  Workspace workspace;
  Layout layout;
  CopiedSubvolumes disk{workspace / "disk"};
  Path root = disk.root();
  Path boot = layout.has_separate_boot ? workspace / "boot" : root / "boot";
  Path esp = workspace / "esp";
  FakeVariables variables;
  FakeMachine machine;
  snapshot::Settings settings;
  std::string running_kernel;
  size_t boot_number = 0;
  size_t initramfs_builds = 0;
  // Every version then fails a check.
  bool has_unrelated_failure = false;
  // Each trial then gets no lease, and any other boot does.
  bool has_outages = false;
  std::vector<Event> events;

 private:
  void with_host(const std::function<void(Host&, FakeSystemd&)>& action);
  void dpkg(const Strings& arguments) const;
  void add_kernel(const std::string& version);
};

}  // namespace tally::test
