// A whole device around the real engine and the real agent. All of its state is in its files, so a copy of
// them is a copy of the machine at that instant.
#pragma once

#include <ostream>
#include "test/engine/fake_firmware.hpp"
#include "test/unit/fake_systemd.hpp"
#include "userspace/update/engine.hpp"

namespace tally::update {

// NOLINTNEXTLINE(readability-identifier-naming): GoogleTest's name
inline void PrintTo(Kind kind, std::ostream* stream) {
  *stream << kKinds[kind];
}

}  // namespace tally::update

namespace tally::test {

using update::Kind;
using Kinds = std::set<Kind>;

// What each kind of component runs. A version that starts with "sick" fails the health checks. One named
// "dead" does not boot, mount, start or install.
using Versions = std::map<Kind, std::string>;

class FakeDevice final : update::Progress, update::Judge, update::ModuleRunner, update::RootMounter {
 public:
  explicit FakeDevice(FakeFileSystem contents);
  FakeDevice(const FakeDevice&) = delete;

  // As it leaves the factory, at version "0" and switched off. It has A/B partitions, or else an ESP.
  static FakeFileSystem blank(bool has_partitions);

  // A bundle in /bundles/VERSION, from the real bundler. `edit` changes its manifest before it is signed.
  void publish(const std::string& version, const Versions& components,
               const std::function<void(update::Manifest&)>& edit = nullptr);
  update::Outcome install(const std::string& version, const update::Request& request = {});
  // Boots if it is off, and then resumes and reboots until the engine asks for nothing more.
  void settle();
  void cut_power();

  Versions versions(const Kinds& kinds);
  update::Journal journal() { return update::JournalFile(files, device.settings.state_directory).read(); }
  // Of the latest release to end.
  std::string ending() { return describe(journal().history.back()); }

  FakeFileSystem files;
  FakeFirmware firmware{files};
  FakeClock clock;
  FakeSystemd systemd{clock};
  update::Device device;
  // The module's answers, by question.
  std::map<std::string, std::string> answers{{"SupportsRollback", "Yes"}};
  Strings module_calls;
  Strings messages;
  size_t boots = 0;
  // Called when userspace has started, before the engine resumes.
  std::function<void()> on_boot = [] {};

 private:
  void reboot();
  void start_userspace();
  void run_services_unit();
  void run_job(UnitJob job, const std::string& unit);
  void show_service();

  void say(const std::string& line) override { messages.push_back(line); }
  void warn(const std::string& line) override { messages.push_back(line); }
  void show(const std::string& /*work*/, uint64_t /*done*/, uint64_t /*total*/) override {}
  void check_ready() override {}
  Strings failed_units() override { return {}; }
  void await_health(const update::Transaction& transaction, bool follows_reboot) override;
  std::string why_failed(const std::string& entry) override { return "the loader fell back from " + entry; }
  bool wants_to_stay() override { return false; }
  bool is_shutting_down() override { return files.exists("/run/reboot"); }
  std::string call(const update::ModuleCall& call) override;
  bool offer(const update::ModuleCall& download, const std::vector<Path>& offered) override;
  void mount(const update::Layers& layers, const Path& data, const Path& target,
             update::RootUse use) override;
  void unmount(const Path& target) override { files.drop(target); }
};

Versions all_at(const Kinds& kinds, const std::string& version);

}  // namespace tally::test
