#pragma once

#include "shared/counter.hpp"
#include "shared/text.hpp"
#include "shared/variables.hpp"

namespace tally::update {

// What the loader says that it started in this boot.
struct BootIdentity {
  std::string entry;
  std::string partition;

  static BootIdentity read(Variables& variables) {
    return {EntryName::parse(variables.get_text(var::kEntrySelected).value_or("")).id(),
            variables.get_text(var::kDevicePartUuid).value_or("")};
  }

  // Returns whether this boot came from the entry with that id, or from the partition with that UUID.
  bool matches(std::string_view entry_or_partition) const {
    return !entry_or_partition.empty() &&
           (equal_any_case(entry, entry_or_partition) || equal_any_case(partition, entry_or_partition));
  }
};

}  // namespace tally::update
