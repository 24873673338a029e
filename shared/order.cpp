#include "shared/order.hpp"

#include <algorithm>

#include "shared/text.hpp"
#include "shared/version.hpp"

namespace tally {
namespace {

std::weak_ordering compare_keyed(const Entry& a, const Entry& b) {
  if (a.sort_key.empty() || b.sort_key.empty()) return a.sort_key.empty() <=> b.sort_key.empty();
  if (a.sort_key != b.sort_key) return a.sort_key <=> b.sort_key;
  if (a.machine_id != b.machine_id) return a.machine_id <=> b.machine_id;
  return compare_versions(b.version, a.version);
}

// Of two files with one id, a counted one comes first, since it was installed later. Then comes the one that
// was tried least.
std::weak_ordering compare_counters(const std::optional<Counter>& a, const std::optional<Counter>& b) {
  if (!a || !b) return b.has_value() <=> a.has_value();
  return a->left != b->left ? b->left <=> a->left : a->done <=> b->done;
}

}  // namespace

bool comes_before(const Entry& a, const Entry& b) {
  return a.is_bad() != b.is_bad() ? b.is_bad() : comes_before_ignoring_counters(a, b);
}

bool comes_before_ignoring_counters(const Entry& a, const Entry& b) {
  std::weak_ordering order = compare_keyed(a, b);
  // The suffix takes part, unlike in the specification: arch.conf must stay ahead of arch-lts.conf.
  if (std::is_eq(order)) order = compare_versions(lower_case(b.file.name.id()), lower_case(a.file.name.id()));
  if (std::is_eq(order)) order = a.profile <=> b.profile;
  if (std::is_eq(order)) order = compare_counters(a.file.name.counter, b.file.name.counter);
  if (std::is_eq(order)) order = a.file.partition <=> b.file.partition;
  if (std::is_eq(order)) order = a.file.disk_name <=> b.file.disk_name;
  return std::is_lt(order);
}

void sort_entries(std::vector<Entry>& entries) {
  // Entries are large, so sort pointers and move each entry once.
  std::vector<Entry*> order;
  order.reserve(entries.size());
  for (Entry& entry : entries) order.push_back(&entry);
  std::sort(order.begin(), order.end(), [](const Entry* a, const Entry* b) { return comes_before(*a, *b); });
  std::vector<Entry> sorted;
  sorted.reserve(entries.size());
  for (Entry* entry : order) sorted.push_back(std::move(*entry));
  entries = std::move(sorted);
}

}  // namespace tally
