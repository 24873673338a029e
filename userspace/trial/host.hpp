#pragma once

#include <functional>

#include "shared/variables.hpp"
#include "userspace/esp/partition/partitions.hpp"
#include "userspace/linux/service_manager.hpp"
#include "userspace/trial/events.hpp"
#include "userspace/trial/expectations/expectations.hpp"

namespace tally {

// What has become of the packages that a restore took back.
struct UndoOutcome {
  Event event;
  // The packages are in place again, and these services are starting on them.
  Strings restarted = {};
};

// The running system, as the units see it.
struct Host {
  // This throws while the ESP is not mounted, which in emergency mode may be for good.
  std::function<BootPartitions()> find_partitions;
  Variables& variables;
  HistoryFile history;
  ServiceManager& systemd;
  Clock& clock;
  std::function<Timestamp()> timestamp = Timestamp::now;
  // If this is set, the entry's last try will go to an earlier root image.
  bool has_root_fallback = false;
  // This is null for a system that is not running.
  const Expectations* expectations = nullptr;
  std::function<void(const Event&)> notify = [](const Event&) {};
  // This gets the checks that fail in this boot. If packages were taken back for it, it applies the rule of
  // blame to them, and returns what became of them.
  std::function<std::optional<UndoOutcome>(const FailedChecks&)> judge_undo = [](const FailedChecks&) {
    return std::nullopt;
  };
};

}  // namespace tally
