#pragma once

#include "userspace/update/device/device.hpp"
#include "userspace/update/state/journal.hpp"

namespace tally::update {

enum class UnitCondition { Active, Changing, Crashed, Failed, Inactive };
constexpr Words<UnitCondition, 5> kUnitConditions{{"active", "changing", "crashed", "failed", "inactive"}};

// How a service of a committed release, or one of its instances, is doing.
struct UnitReport {
  std::string component;
  std::string unit;
  UnitCondition condition;
  // This is a whole statement, or empty if all is well.
  std::string fault;
};

// Returns nothing while a transaction switches the services, and where there is no systemd.
std::vector<UnitReport> report_units(Device& device, const Journal& journal);
Strings unit_faults(Device& device, const Journal& journal);

}  // namespace tally::update
