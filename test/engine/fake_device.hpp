// A whole device around the real engine, health checks, resumption and agent. All of its state is in its
// files, so a copy of them is a copy of the machine at that instant.
#pragma once

#include <ostream>

#include "test/engine/fake_firmware.hpp"
#include "test/unit/fake_systemd.hpp"
#include "userspace/update/engine/resumption.hpp"

namespace tally::test {

// These are the kinds of component that the device can run, in their starting order.
enum class Kind { Module, Service, Config, Rootfs, Partition, Entry };
constexpr Words<Kind, 6> kKindWords{{"module", "service", "config", "rootfs", "partition", "entry"}};
using Kinds = std::set<Kind>;

inline std::ostream& operator<<(std::ostream& stream, Kind kind) {
  return stream << kKindWords[kind];
}

// What each kind of component runs. A version that starts with "sick" fails the health checks. One named
// "dead" does not boot, mount, start or install.
using Versions = std::map<Kind, std::string>;

class FakeDevice final : update::Progress, update::ModuleRunner, update::RootMounter {
 public:
  explicit FakeDevice(FakeFileSystem contents);
  FakeDevice(const FakeDevice&) = delete;

  // As it leaves the factory, at version "0" and switched off. It has A/B partitions, or else an ESP.
  static FakeFileSystem blank(bool has_partitions);

  // The same with an ESP, and with an application whose data in /var/app is persistent and has a checkpoint.
  // The service, or else the root, adds its version to that data when it starts.
  static FakeFileSystem with_data();
  // It has A/B partitions, whose images bypass the store.
  static FakeFileSystem without_room_for_images();
  // Throws if its files disagree.
  std::string data() const;

  // A bundle in /bundles/VERSION, from the real bundler. `edit` changes its manifest before it is signed.
  void publish(const std::string& version, const Versions& components,
               const std::function<void(update::Manifest&)>& edit = nullptr);
  // Throws what tallyupdate would print as an error.
  update::Outcome install(const std::string& version, const update::Request& request = {});
  // Boots if it is off, and then resumes and reboots until the engine asks for nothing more.
  void settle();
  // Boots, up to where the resumption would begin.
  void reboot();
  // Runs the unit that resumes a transaction at boot. Returns nothing if a shutdown has ended it.
  std::optional<update::Resumption::Result> run_resume_unit();
  std::unique_ptr<update::Engine> engine() { return std::make_unique<update::Engine>(device); }
  void cut_power();

  Versions versions(const Kinds& kinds);
  update::Journal journal() { return update::JournalFile(files, device.settings.state_directory).read(); }
  // Of the latest release to end.
  std::string ending() { return describe(journal().history.back()); }

  FakeFileSystem files;
  FakeFirmware firmware{files};
  FakeClock clock;
  FakeSystemd systemd{clock};
  update::HealthJudge judge;
  update::Device device;
  // The module's answers, by question.
  std::map<std::string, std::string> answers{{"SupportsRollback", "Yes"}};
  Strings module_calls;
  Strings messages;
  std::vector<Event> events;
  // The health check then fails on every version.
  bool has_outage = false;
  size_t boots = 0;
  // This says whether boot-complete.target has been let through in this boot.
  bool is_ready = false;
  // These are the seconds since 1970.
  int64_t time = 0;
  // Called when userspace has started, before the engine resumes.
  std::function<void()> on_boot = [] {};
  // Called with the application's version, before that opens its data.
  std::function<void(const std::string&)> on_open = [](const std::string&) {};
  // With count-always, this is the counter that the loader reports.
  std::optional<Counter> tries;

 private:
  bool is_rebooting() {
    return files.exists("/run/reboot") || systemd.reboot_time || systemd.forced_reboot_time;
  }
  bool is_sick(const Kinds& kinds);
  void update_unit(const std::string& name);
  void run_backstop();
  void start_userspace();
  void run_services_unit();
  void run_job(UnitJob job, const std::string& unit);
  void show_service();
  void migrate(const std::string& version);

  void say(const std::string& line) override { messages.push_back(line); }
  void warn(const std::string& line) override { messages.push_back(line); }
  void show(const std::string& /*work*/, uint64_t /*done*/, uint64_t /*total*/) override {}
  std::string call(const update::ModuleCall& call) override;
  bool offer(const update::ModuleCall& download, const std::vector<Path>& offered) override;
  void mount(const update::Layers& layers, const Path& data, const Path& target,
             update::RootUse use) override;
  void unmount(const Path& target) override { files.drop(target); }
  void merge(const update::Layers& layers, const Path& image) override;
};

Versions all_at(const Kinds& kinds, const std::string& version);

}  // namespace tally::test
