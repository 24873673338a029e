#include "shared/catalog.hpp"

#include <algorithm>

#include "shared/bytes.hpp"
#include "shared/nvram_counters.hpp"
#include "shared/order.hpp"
#include "shared/product.hpp"
#include "shared/text.hpp"
#include "shared/uki.hpp"
#include "shared/version.hpp"

namespace tally {
namespace {

class Scanner {
 public:
  Scanner(Catalog& catalog, Partition partition, Volume& volume)
      : catalog_(catalog), partition_(partition), volume_(volume) {}

  void scan() {
    auto note = pending_rename(volume_);
    const Damage damage = note ? assess_damage(volume_, *note) : Damage::None;
    if (damage == Damage::None) note.reset();

    for (const std::string& name : list(kEntriesDirectory, ".conf")) {
      EntryFile file = make_file(kEntriesDirectory, name);
      const std::string path = file.path();
      if (note && (equal_any_case(path, note->from) || equal_any_case(path, note->to))) continue;
      add_type1(std::move(file), read_settings_file(volume_, path));
    }
    for (const std::string& name : list(kUkiDirectory, ".efi")) add_type2(make_file(kUkiDirectory, name));
    if (note && note->to.starts_with(kEntriesDirectory)) {
      report_problem(kRenameNotePath,
                     concat({describe(damage, *note), "; using the copy that is kept here"}));
      add_type1(make_file(kEntriesDirectory, split(note->to, '/').back()), note->contents);
    }
  }

 private:
  void report_problem(std::string_view path, std::string message) {
    catalog_.problems(partition_).push_back({std::string(path), std::nullopt, std::move(message)});
  }

  EntryFile make_file(std::string_view directory, std::string_view name) const {
    return {partition_, std::string(directory), std::string(name), EntryName::parse(name)};
  }

  std::vector<std::string> list(std::string_view directory, std::string_view suffix) {
    std::vector<std::string> names;
    auto items = volume_.list(directory);
    if (!items) {
      if (!items.not_found()) report_problem(directory, concat({"cannot be listed: ", items.cause()}));
      return names;
    }
    for (DirectoryItem& item : *items) {
      if (item.is_directory || item.name.starts_with('.') || !ends_with_any_case(item.name, suffix)) continue;
      if (lower_case(item.name).starts_with("auto-")) {
        catalog_.rejected.push_back(
            {make_file(directory, item.name), "names that start with 'auto-' are reserved; rename it"});
      } else {
        names.push_back(std::move(item.name));
      }
    }
    if (names.size() > kMaxEntryFiles) drop_lowest(directory, names);
    return names;
  }

  void drop_lowest(std::string_view directory, std::vector<std::string>& names) {
    report_problem(directory,
                   concat({"holds ", decimal(names.size()), " entries, and only the ",
                           decimal(kMaxEntryFiles), " with the highest names are read; remove old ones"}));
    const auto higher = [](const std::string& a, const std::string& b) {
      const auto order = compare_versions(a, b);
      return std::is_eq(order) ? a > b : std::is_gt(order);
    };
    std::partial_sort(names.begin(), names.begin() + kMaxEntryFiles, names.end(), higher);
    names.resize(kMaxEntryFiles);
  }

  void add_type1(EntryFile file, const Result<std::string>& bytes) {
    if (bytes) file.checksum = crc32(*bytes);
    auto entry = bytes ? parse_entry(file, *bytes, catalog_.problems(partition_)) : bytes.failure();
    if (entry && !entry->architecture.empty() &&
        !equal_any_case(entry->architecture, TALLYBOOT_ARCHITECTURE)) {
      entry = Failure{
          concat({"is for architecture ", entry->architecture, ", and this is ", TALLYBOOT_ARCHITECTURE})};
    }
    if (entry) {
      catalog_.entries.push_back(std::move(*entry));
    } else {
      catalog_.rejected.push_back({std::move(file), entry.cause()});
    }
  }

  void add_type2(EntryFile file) {
    auto entries = read_uki(volume_, file);
    if (!entries) return catalog_.rejected.push_back({std::move(file), entries.cause()});
    for (Entry& entry : *entries) catalog_.entries.push_back(std::move(entry));
  }

  Catalog& catalog_;
  Partition partition_;
  Volume& volume_;
};

}  // namespace

std::vector<EntryFile*> Catalog::files() {
  std::vector<EntryFile*> all;
  all.reserve(entries.size() + rejected.size());
  for (Entry& entry : entries) {
    if (!entry.only_on_request()) all.push_back(&entry.file);
  }
  for (RejectedEntry& entry : rejected) all.push_back(&entry.file);
  return all;
}

void Catalog::set_name(EntryFile& file, const EntryName& name, const std::string& disk_name) {
  const EntryFile before = file;
  file.name = name;
  file.disk_name = disk_name;
  for (Entry& entry : entries) {
    if (entry.file.is_same_file(before)) entry.file = file;
    if (entry.kind == EntryKind::UkiFile) entry.image = entry.file.path();
  }
}

std::optional<size_t> Catalog::index_of(const StartedEntry& started) const {
  // The same contents under another name are still the same kernel. A twin that was never tried is the least
  // likely, whatever its name.
  const auto likelihood = [&](const Entry& entry) {
    const bool is_untried = entry.file.name.counter && entry.file.name.counter->done == 0;
    return (is_untried ? 0 : 2) + (equal_any_case(entry.id, started.id) ? 1 : 0);
  };
  std::optional<size_t> found;
  for (size_t i = 0; i < entries.size(); ++i) {
    if (entries[i].file.checksum != started.checksum) continue;
    if (!found || likelihood(entries[i]) > likelihood(entries[*found])) found = i;
  }
  return found;
}

Protection Catalog::protection_for(const EntryFile& file, const Volumes& volumes) const {
  const auto could_stand_in = [&](const Entry& other) {
    return other.is_kernel() && !other.only_on_request() && other.state() == EntryState::Good &&
           !equal_any_case(other.file.name.id(), file.name.id()) &&
           check_files(other, volumes[other.file.partition]);
  };
  return std::any_of(entries.begin(), entries.end(), could_stand_in) ? Protection::IfPossible
                                                                     : Protection::Required;
}

Catalog read_catalog(const Volumes& volumes, Variables& variables) {
  Catalog catalog;
  catalog.config = read_config(*volumes.esp, catalog.esp_problems);
  for (const Partition partition : volumes.partitions())
    Scanner(catalog, partition, volumes[partition]).scan();
  std::vector<EntryFile*> files = catalog.files();
  for (Entry& entry : catalog.entries) {
    if (entry.only_on_request()) files.push_back(&entry.file);
  }
  apply_nvram_counters(files, variables);
  sort_entries(catalog.entries);
  return catalog;
}

}  // namespace tally
