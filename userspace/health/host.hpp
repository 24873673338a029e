#pragma once

#include <functional>

#include "shared/variables.hpp"
#include "userspace/boot/partitions.hpp"
#include "userspace/health/history_file.hpp"
#include "userspace/health/reconcile.hpp"
#include "userspace/platform/service_manager.hpp"

namespace tally {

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
};

}  // namespace tally
