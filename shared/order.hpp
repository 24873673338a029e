// The order of entries, best first: systemd-boot's, with its ties broken so that it is a total order.
#pragma once

#include <vector>

#include "shared/entry.hpp"

namespace tally {

// Returns whether `a` is the better entry. Entries that have run out of tries come last.
bool comes_before(const Entry& a, const Entry& b);
// Compares as if no entry had run out of tries. The top of this order is what the machine is meant to run.
bool comes_before_ignoring_counters(const Entry& a, const Entry& b);

void sort_entries(std::vector<Entry>& entries);

}  // namespace tally
