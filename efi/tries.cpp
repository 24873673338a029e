#include "efi/tries.hpp"

#include <algorithm>

#include "shared/nvram_counters.hpp"
#include "shared/text.hpp"

namespace tally {
namespace {

constexpr uint32_t kTriesOfAGoodEntry = 3;

Counter next_counter(const EntryFile& file, const Catalog& catalog) {
  Counter counter = file.name.counter.value_or(Counter::fresh(kTriesOfAGoodEntry));
  // A twin that has failed holds the name that this one would count down to.
  const auto is_twin = [&](const Entry& other) {
    return !other.file.is_same_file(file) && equal_any_case(other.id, file.name.id());
  };
  if (!file.name.counter && std::any_of(catalog.entries.begin(), catalog.entries.end(), is_twin))
    ++*counter.done_width;
  const auto waits_for_a_turn = [&](const Entry& other) {
    return other.is_bad() && !other.file.is_same_file(file);
  };
  // Bad entries take turns by their tries done, so that number must not stick at all nines.
  if (counter.after_try() == counter &&
      std::any_of(catalog.entries.begin(), catalog.entries.end(), waits_for_a_turn)) {
    counter.done_width = decimal(uint64_t{counter.done} + 1).size();
  }
  return counter.after_try();
}

}  // namespace

Status spend_try(EntryFile& file, Catalog& catalog, const Volumes& volumes, Variables& variables,
                 std::vector<std::string>& warnings) {
  const Counter counter = next_counter(file, catalog);
  if (counter == file.name.counter) return Done{};

  const EntryName previous = file.name;
  const EntryName next = previous.with(counter);
  // U-Boot before 2025 cannot rename, and a write in place is the least that a power cut can tear.
  Status renamed = Failure{"this firmware is not trusted with that"};
  if (!variables.are_in_files()) {
    renamed =
        safe_rename(volumes[file.partition], {file.path(), concat({file.directory, "/", next.file_name()}),
                                              catalog.protection_for(file, volumes)});
  }
  const bool had_record = file.counted_in_nvram();
  catalog.set_name(file, next, renamed ? next.file_name() : file.disk_name);
  if (renamed && !had_record) return Done{};

  const Status saved = save_nvram_counters(catalog.files(), variables);
  // A record that outlives its rename names a file that is gone, and does no harm.
  if (renamed) return Done{};
  const std::string refusal = concat({"cannot rename ", file.path(), ": ", renamed.cause()});
  if (!saved) {
    catalog.set_name(file, previous, file.disk_name);
    return Failure{concat({refusal, "; cannot count in NVRAM: ", saved.cause()})};
  }
  if (!variables.are_in_files()) warnings.push_back(concat({refusal, "; counted in NVRAM instead"}));
  return Done{};
}

}  // namespace tally
