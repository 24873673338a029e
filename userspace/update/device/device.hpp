#pragma once

#include "userspace/update/device/health_judge.hpp"
#include "userspace/update/device/module_runner.hpp"
#include "userspace/update/device/running_system.hpp"
#include "userspace/update/device/seams.hpp"
#include "userspace/update/model/progress.hpp"
#include "userspace/update/root/mounter.hpp"

namespace tally::update {

// Every seam through which the updater reaches the machine.
struct Device {
  Settings settings;
  RunningSystem system;
  FileSystem& files;
  Variables& variables;
  ServiceManager& systemd;
  Clock& clock;
  Progress& progress;
  HealthJudge& judge;
  ModuleRunner& modules;
  RootMounter& mounter;

  OpenBootArea open_boot;
  OpenSlots open_slots;
  OpenSource open_source;
  ReadTrust read_trust;
  ExplainFailure explain_failure;
};

}  // namespace tally::update
