#include "userspace/esp/entries/pruning.hpp"

#include <algorithm>
#include <set>
#include <utility>

#include "shared/version.hpp"
#include "userspace/esp/entries/cleanup.hpp"
#include "userspace/esp/entries/forecast.hpp"
#include "userspace/esp/entries/snapshot_name.hpp"

namespace tally {
namespace {

// This is kept free for directories and partly used clusters, and so that the loader can still rename.
constexpr uint64_t kSpareBytes = uint64_t{1024} * 1024;

std::vector<EntryFile> expendable_entries(const Catalog& catalog, const Volumes& volumes,
                                          const Installation& system, Variables& variables,
                                          const EntryName& name) {
  const std::vector<BootPreference> preferences = read_boot_preferences(catalog.config, variables);
  const Entry* wished = preferences.empty() ? nullptr : first_to_boot(catalog, volumes, preferences);
  std::vector<EntryFile> twins;
  std::vector<EntryFile> failed;
  std::vector<EntryFile> older;
  bool has_good = false;
  // A new snapshot takes the place of the last good one.
  bool has_snapshot = snapshot_number(name).has_value();
  for (const Entry& entry : catalog.entries) {
    if (!system.owns(entry) || entry.only_on_request()) continue;
    const bool is_good =
        entry.state() == EntryState::Good && check_files(entry, volumes[entry.file.partition]);
    const bool is_last_snapshot = snapshot_number(entry.file.name) && !std::exchange(has_snapshot, true);
    const bool stays =
        system.is_running(entry) || is_last_snapshot || (is_good && (!has_good || &entry == wished));
    has_good |= is_good;
    if (stays || entry.file.partition != volumes.partitions().back()) continue;
    if (entry.file.name.counter && equal_any_case(entry.id, name.id())) {
      twins.push_back(entry.file);
    } else if (entry.is_bad()) {
      failed.push_back(entry.file);
    } else if (std::is_lt(compare_versions(entry.file.name.stem, name.stem))) {
      older.push_back(entry.file);
    }
  }
  twins.insert(twins.end(), failed.rbegin(), failed.rend());
  twins.insert(twins.end(), older.rbegin(), older.rend());
  return twins;
}

}  // namespace

void make_room(BootPartitions& partitions, const Catalog& catalog, const Installation& system,
               Variables& variables, const EntryName& name, const std::vector<NewFile>& files,
               Changes& changes) {
  DirectoryVolume& volume = partitions[partitions.volumes().partitions().back()];
  const uint64_t available = std::filesystem::space(volume.root()).available;
  uint64_t needed = 0;
  const auto fits_after = [&](const Changes& dry_run) {
    const std::set<Path> gone(dry_run.removed.begin(), dry_run.removed.end());
    uint64_t room = available;
    for (const Path& file : gone) room += std::filesystem::file_size(file);
    needed = 0;
    for (const NewFile& file : files) {
      const Path path = volume.resolve(file.path);
      if (gone.contains(path) || !file_holds(path, file.bytes)) needed += file.bytes.size();
    }
    return needed == 0 || needed + kSpareBytes <= room;
  };

  Changes dry_run(Changes::Mode::DryRun);
  if (fits_after(dry_run)) return;
  remove_unused_of(volume, system.token(), dry_run);
  std::vector<EntryFile> doomed;
  for (const EntryFile& file : expendable_entries(catalog, partitions.volumes(), system, variables, name)) {
    if (fits_after(dry_run)) break;
    doomed.push_back(file);
    unlink_entries(partitions, catalog, {file}, dry_run);
  }
  if (!fits_after(dry_run)) {
    throw Error(
        ErrorCode::NoSpace,
        format_text("{} needs {} KiB, and {} has {} KiB free; remove an old kernel, or use 'tallyctl unlink'",
                    name.id(), (needed + kSpareBytes) / 1024, volume.root().native(), available / 1024));
  }
  remove_unused_of(volume, system.token(), changes);
  unlink_entries(partitions, catalog, doomed, changes);
  for (const EntryFile& file : doomed) changes.notes.push_back(file.disk_name + " had to go, to make room.");
}

}  // namespace tally
