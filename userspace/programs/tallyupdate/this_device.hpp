#pragma once

#include "userspace/files/linux_file_system.hpp"
#include "userspace/host/this_host.hpp"
#include "userspace/programs/cli/options.hpp"
#include "userspace/programs/tallyupdate/shared_progress.hpp"
#include "userspace/update/device/reboot_holds.hpp"
#include "userspace/update/engine/engine.hpp"
#include "userspace/update/fleet/schedule.hpp"

namespace tally::update {

// The machine that the flags describe.
class ThisDevice {
 public:
  explicit ThisDevice(const Options& options);
  ThisDevice(const ThisDevice&) = delete;

  Device& operator*() { return device_; }
  Device* operator->() { return &device_; }

  JournalFile journal_file() { return {files_, device_.settings.state_directory}; }
  Schedule schedule() { return {device_.settings.server.window, device_.system, files_, clock_, progress_}; }
  Path directory_to_lock() const { return update_directory(settings_.state_directory); }
  RebootHolds holds() { return {device_.system, files_, clock_}; }
  void share_progress() { progress_.share(device_.system.root()); }
  // A machine whose variables were given as a directory is not this one.
  bool may_reboot() const { return !options_.root && !options_.efivars_path; }

 private:
  Expected<BootArea> open_boot();
  std::unique_ptr<Source> open_source(const std::string& address);
  std::unique_ptr<SlotController> open_slots();
  Trust read_trust();

  const Options& options_;
  Settings settings_;
  LinuxFileSystem files_;
  ThisHost host_;
  Variables& variables_ = host_->variables;
  Clock& clock_ = host_->clock;
  SharedProgress progress_;
  HealthJudge judge_;
  ProcessModuleRunner modules_;
  LinuxRootMounter mounter_;
  Device device_;
};

}  // namespace tally::update
