#pragma once

#include <map>

#include "userspace/linux/service_manager.hpp"
#include "userspace/update/model/settings.hpp"

namespace tally::update {

// Watches the units that a component has started.
class UnitWatch {
 public:
  UnitWatch(const ServiceSettings& limits, ServiceManager& systemd, Clock& clock)
      : limits_(limits), systemd_(systemd), clock_(clock) {}

  // Returns the unit's status once it has no job, at `start_timeout`, or as soon as `gives_up` says so.
  UnitStatus await_job(
      const std::string& unit, const std::function<bool()>& gives_up = [] { return false; });
  // Throws unless the units become active and stay so for `stable_for`. Later calls throw unless the same
  // processes still run.
  void verify(const Strings& units);

 private:
  void require_still_running();
  [[noreturn]] void blame(const std::string& unit, std::string_view fault);

  const ServiceSettings& limits_;
  ServiceManager& systemd_;
  Clock& clock_;
  std::map<std::string, Duration> active_since_;
};

}  // namespace tally::update
