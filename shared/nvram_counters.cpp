#include "shared/nvram_counters.hpp"

#include <algorithm>

#include "shared/table.hpp"
#include "shared/text.hpp"

namespace tally {
namespace {

constexpr TableFormat kCountersFormat{"tallyboot-counters", "1"};
constexpr size_t kCounterFields = 4;

bool is_row_of(const Row& row, const EntryFile& file) {
  return row.size() >= kCounterFields && row[0] == partition_name(file.partition) &&
         equal_any_case(row[1], file.path()) && row[2] == hexadecimal(file.checksum, 8);
}

}  // namespace

void apply_nvram_counters(std::span<EntryFile* const> files, Variables& variables) {
  const auto text = variables.get(var::kCounters);
  const auto rows = text ? kCountersFormat.parse(*text) : std::nullopt;
  if (!rows) return;
  for (const Row& row : *rows) {
    for (EntryFile* file : files) {
      if (is_row_of(row, *file)) file->name = EntryName::parse(row[3]);
    }
  }
}

Status save_nvram_counters(std::span<EntryFile* const> files, Variables& variables) {
  const auto old = variables.get(var::kCounters);
  const auto old_rows = old ? kCountersFormat.parse(*old) : std::nullopt;
  if (old && old->starts_with(kCountersFormat.name) && !old_rows)
    return Failure{"it was written by a newer tallyboot"};
  std::string rows;
  for (const EntryFile* file : files) {
    if (!file->counted_in_nvram()) continue;
    append_row(rows, {partition_name(file->partition), file->path(), hexadecimal(file->checksum, 8),
                      file->name.file_name()});
    if (!old_rows) continue;
    const auto own = std::find_if(old_rows->begin(), old_rows->end(),
                                  [&](const Row& row) { return is_row_of(row, *file); });
    if (own != old_rows->end()) append_unknown_fields(rows, *own, kCounterFields);
  }
  return variables.set(var::kCounters, rows.empty() ? rows : concat({kCountersFormat.header(), rows}));
}

}  // namespace tally
