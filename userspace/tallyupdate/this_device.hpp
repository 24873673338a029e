#pragma once

#include "userspace/cli/options.hpp"
#include "userspace/platform/linux_file_system.hpp"
#include "userspace/platform/systemd_bus.hpp"
#include "userspace/tallyupdate/terminal.hpp"
#include "userspace/update/engine.hpp"

namespace tally::update {

// The machine that the flags describe.
class ThisDevice {
 public:
  // `since` starts the health checks' deadline; by default each wait does.
  explicit ThisDevice(const Options& options, std::optional<Duration> since = std::nullopt);
  ThisDevice(const ThisDevice&) = delete;

  Device& operator*() { return device_; }
  Device* operator->() { return &device_; }

  HealthJudge& judge() { return judge_; }
  JournalFile journal_file() { return {files_, device_.settings.state_directory}; }
  Path directory_to_lock() const { return update_directory(settings_.state_directory); }
  // A machine whose variables were given as a directory is not this one.
  bool may_reboot() const { return !options_.root && !options_.efivars_path; }

 private:
  BootArea open_boot();
  std::unique_ptr<BootController> open_slots();
  std::vector<Key> trusted_keys();

  const Options& options_;
  Settings settings_;
  LinuxFileSystem files_;
  Efivarfs variables_;
  SystemdBus systemd_;
  MonotonicClock clock_;
  Terminal terminal_;
  Host host_;
  HealthJudge judge_;
  ProcessModuleRunner modules_;
  LinuxRootMounter mounter_;
  Device device_;
};

}  // namespace tally::update
