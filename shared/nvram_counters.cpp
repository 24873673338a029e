#include "shared/nvram_counters.hpp"

#include "shared/table.hpp"
#include "shared/text.hpp"

namespace tally {
namespace {

constexpr TableFormat kCountersFormat{"tallyboot-counters", "1"};

}  // namespace

void apply_nvram_counters(std::span<EntryFile* const> files, Variables& variables) {
  const auto text = variables.get(var::kCounters);
  const auto rows = text ? kCountersFormat.parse(*text) : std::nullopt;
  if (!rows) return;
  for (const Row& row : *rows) {
    if (row.size() < 4) continue;
    const EntryName name = EntryName::parse(row[3]);
    for (EntryFile* file : files) {
      if (row[0] == partition_name(file->partition) && equal_any_case(row[1], file->path()) &&
          row[2] == hexadecimal(file->checksum, 8)) {
        file->name = name;
      }
    }
  }
}

Status save_nvram_counters(std::span<EntryFile* const> files, Variables& variables) {
  if (const auto old = variables.get(var::kCounters);
      old && old->starts_with(kCountersFormat.name) && !kCountersFormat.parse(*old)) {
    return Failure{"it was written by a newer tallyboot"};
  }
  std::string rows;
  for (const EntryFile* file : files) {
    if (!file->counted_in_nvram()) continue;
    append_row(rows, {partition_name(file->partition), file->path(), hexadecimal(file->checksum, 8),
                      file->name.file_name()});
  }
  return variables.set(var::kCounters, rows.empty() ? rows : concat({kCountersFormat.header(), rows}));
}

}  // namespace tally
