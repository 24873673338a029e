#include "userspace/update/kinds/own_entries.hpp"

#include <set>

#include "userspace/esp/entries/entry_editor.hpp"
#include "userspace/esp/entries/kernel_options.hpp"
#include "userspace/esp/entries/kernels.hpp"
#include "userspace/update/state/journal_file.hpp"

namespace tally::update {
namespace {

constexpr std::string_view kStemPrefix = "update-";
constexpr std::string_view kKernelsDirectory = "/tallyboot";
// This file in a kernel's directory names the installation that wrote it.
constexpr const char* kOwnerFile = "owner";
constexpr size_t kMaxOwnerBytes = 4096;

}  // namespace

std::optional<uint32_t> update_number(const std::string& id) {
  const std::string stem = lower_case(EntryName::parse(id).stem);
  return stem.starts_with(kStemPrefix) ? parse_decimal(stem.substr(kStemPrefix.size())) : std::nullopt;
}

std::string kernel_directory(const std::string& id) {
  return format_text("{}/{}", kKernelsDirectory, update_number(id).value());
}

Path on_disk(const BootArea& area, std::string_view path) {
  return area.root / path.substr(1);
}

EntryFile* file_with_id(Catalog& catalog, std::string_view id) {
  for (EntryFile* file : catalog.files()) {
    if (equal_any_case(file->name.id(), id)) return file;
  }
  return nullptr;
}

bool OwnEntries::includes(const std::string& id, const Catalog& catalog, const BootArea& area) const {
  const auto number = update_number(id);
  return number && is_own(*number, catalog, area);
}

std::string OwnEntries::next_id(uint32_t least, Catalog& catalog, const BootArea& area) const {
  uint32_t number = least;
  for (const EntryFile* file : catalog.files())
    number = std::max(number, update_number(file->name.id()).value_or(0) + 1);
  // Another installation may have written its files, and not yet their entry.
  while (!is_own(number, catalog, area)) ++number;
  return format_text("{}{}.conf", kStemPrefix, number);
}

void OwnEntries::claim(const std::string& id, const BootArea& area) {
  const Path directory = on_disk(area, kernel_directory(id));
  const std::string owner = installation_name();
  files_.make_directories(directory);
  files_.replace(directory / kOwnerFile, owner);
}

void OwnEntries::prune(const BootArea& area, const std::function<bool(const EntryFile&)>& is_unwanted) {
  Catalog catalog = EntryEditor(area.volumes, variables_).catalog();
  std::set<std::string> in_use;
  for (const EntryFile* file : catalog.files()) {
    const auto number = update_number(file->name.id());
    if (!number || file->partition != area.partition) continue;
    if (is_unwanted(*file) && !system_.identity().matches(file->name.id()) &&
        is_own(*number, catalog, area)) {
      files_.erase(on_disk(area, file->path()));
    } else {
      in_use.insert(decimal(*number));
    }
  }
  for (const Path& directory : files_.list(on_disk(area, kKernelsDirectory))) {
    const std::string name = directory.filename();
    const auto number = parse_decimal(name);
    if (!number || in_use.contains(name) || !is_own(*number, catalog, area)) continue;
    files_.sync(on_disk(area, kEntriesDirectory));
    files_.erase(directory);
  }
}

Path OwnEntries::installation_file() const {
  return update_directory(state_directory_) / "installation";
}

// It makes the name up the first time. Nothing else that an installation has is unique.
std::string OwnEntries::installation_name() {
  if (auto name = files_.read_text(installation_file(), kMaxOwnerBytes)) return std::move(*name);
  std::string name = format_text("tallyboot-owner\t1\n{}\t{}\t{}\n", system_.boot_id(), system_.time(),
                                 state_directory_.native());
  files_.replace(installation_file(), name);
  return name;
}

// An entry without an owner is ours if it mounts the root that the running entry does.
bool OwnEntries::is_own(uint32_t number, const Catalog& catalog, const BootArea& area) const {
  const Path directory = on_disk(area, kKernelsDirectory) / decimal(number);
  if (const auto owner = files_.read_text(directory / kOwnerFile, kMaxOwnerBytes))
    return owner == files_.read_text(installation_file(), kMaxOwnerBytes);
  const BootIdentity booted = system_.identity();
  std::optional<std::string> its_root;
  std::optional<std::string> our_root;
  for (const Entry& entry : catalog.entries) {
    if (update_number(entry.id) == number) its_root = root_location(options_of(entry, area.volumes));
    if (booted.matches(entry.id)) our_root = root_location(options_of(entry, area.volumes));
  }
  return !its_root || its_root == our_root;
}

}  // namespace tally::update
