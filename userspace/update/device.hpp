// The machine, as the engine sees it.
#pragma once

#include <memory>

#include "shared/variables.hpp"
#include "shared/volume.hpp"
#include "userspace/health/catch_up.hpp"
#include "userspace/platform/service_manager.hpp"
#include "userspace/update/boot_controller.hpp"
#include "userspace/update/bundle/crypto.hpp"
#include "userspace/update/judge.hpp"
#include "userspace/update/module_runner.hpp"
#include "userspace/update/progress.hpp"
#include "userspace/update/root/mounter.hpp"
#include "userspace/update/root/root_directory.hpp"
#include "userspace/update/settings.hpp"
#include "userspace/update/source.hpp"

namespace tally::update {

// The boot partitions, locked for as long as this lives. Hold only one at a time.
struct BootArea {
  Volumes volumes;
  // Where new entries go.
  Partition partition = Partition::Esp;
  Path root;
  std::shared_ptr<void> owner;
};

struct Device {
  Settings settings;
  // Holds /run, and the mark of the running root image.
  Path system_root;
  FileSystem& files;
  Variables& variables;
  ServiceManager& systemd;
  Clock& clock;
  Progress& progress;
  Judge& judge;
  ModuleRunner& modules;
  RootMounter& mounter;

  // These throw on a machine that lacks the thing.
  std::function<BootArea()> open_boot;
  std::function<std::unique_ptr<BootController>()> open_slots;
  std::function<std::unique_ptr<Source>(const std::string& address)> open_source;
  std::function<std::vector<Key>()> trusted_keys;

  std::function<Moment()> moment = Moment::now;
  bool came_by_kexec = false;

  Path in_system(const Path& path) const { return system_root / path.relative_path(); }
  BootIdentity identity() const { return came_by_kexec ? BootIdentity() : BootIdentity::read(variables); }
};

}  // namespace tally::update
