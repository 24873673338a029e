#include "userspace/packages/entries.hpp"

#include "shared/bytes.hpp"
#include "shared/uki.hpp"
#include "userspace/base/clock.hpp"
#include "userspace/esp/entries/cleanup.hpp"
#include "userspace/esp/entries/entry_writer.hpp"
#include "userspace/esp/entries/forecast.hpp"
#include "userspace/esp/entries/kernels.hpp"
#include "userspace/esp/entries/snapshot_name.hpp"
#include "userspace/esp/partition/loader_files.hpp"

namespace tally::snapshot {
namespace {

EntryKey key_of(const Entry& entry) {
  return {lower_case(entry.id), entry.file.checksum};
}

bool is_tried(const Entry& entry) {
  return entry.file.name.counter && (entry.file.name.counter->done > 0 || entry.is_bad());
}

std::string bytes_of(const Path& file) {
  auto bytes = read_program(file);
  if (!bytes) throw Error(ErrorCode::NotFound, file.string() + " is missing; install its kernel again");
  return std::move(*bytes);
}

Path addons_of(const Entry& entry, DirectoryVolume& volume) {
  const std::string image =
      entry.kind == EntryKind::UkiFile ? format_text("{}/{}", kUkiDirectory, entry.id) : entry.image;
  return volume.resolve(format_text("{}{}", image, kAddonsSuffix));
}

// The copies that an entry needs so that it outlives its kernel's package.
struct PinnedFiles {
  Entry entry;
  std::vector<NewFile> files;
};

// The name follows from the image and its add-ons, so that snapshots of one kernel share the copy.
PinnedFiles pin_image(const Entry& model, DirectoryVolume& from, DirectoryVolume& to,
                      const std::string& directory) {
  PinnedFiles pinned{model, {}};
  NewFile image{"", bytes_of(from.resolve(model.image))};
  uint32_t sum = model.file.checksum;
  for (const NewFile& addon : read_addons(addons_of(model, from), "")) sum ^= crc32(addon.path + addon.bytes);
  do {
    image.path = format_text("{}/uki-{}.efi", directory, lower_case(hexadecimal(sum++, 8)));
  } while (to.exists(image.path) && !file_holds(to.resolve(image.path), image.bytes));
  pinned.entry.kind = EntryKind::Uki;
  pinned.entry.image = image.path;
  pinned.files = read_addons(addons_of(model, from), image.path);
  pinned.files.push_back(std::move(image));
  return pinned;
}

PinnedFiles pin_files(const Entry& model, DirectoryVolume& from, DirectoryVolume& to,
                      const std::string& token, const std::string& version) {
  if (model.kind != EntryKind::Linux)
    return pin_image(model, from, to, format_text("/{}/kernel-{}", token, version));
  PinnedFiles pinned{model, {}};
  const auto pin = [&](std::string_view role, std::string& path) {
    if (path.empty() || (&from == &to && is_staged_name(path))) return;
    path = pinned.files.emplace_back(stage_file(to, token, version, role, from.resolve(path))).path;
  };
  pin("linux", pinned.entry.image);
  pin("devicetree", pinned.entry.devicetree);
  for (std::string& overlay : pinned.entry.overlays) pin("devicetree-overlay", overlay);
  for (std::string& initrd : pinned.entry.initrds) pin("initrd", initrd);
  return pinned;
}

EntryName name_of_snapshot(const std::string& token, uint32_t number) {
  return {format_text("{}-{}{}", token, kSnapshotVersionPrefix, number), std::nullopt, ".conf"};
}

}  // namespace

Entries::Entries(BootPartitions partitions, Variables& variables, const Path& root, Changes& changes)
    : partitions_(std::move(partitions)),
      lock_(partitions_.lock()),
      variables_(variables),
      settings_(root),
      changes_(changes),
      partition_(partitions_.volumes().partitions().back()) {
  read_again();
}

void Entries::read_again() {
  editor_.emplace(partitions_.volumes(), variables_);
  system_.emplace(settings_, catalog(), partitions_.volumes(), variables_);
}

std::vector<Entry*> Entries::system_entries() {
  std::vector<Entry*> found;
  for (Entry& entry : catalog().entries) {
    if (!entry.only_on_request() && !snapshot_number(entry.file.name) &&
        (system_->owns(entry) || system_->shares_root(entry)))
      found.push_back(&entry);
  }
  return found;
}

Entry* Entries::find(const EntryKey& key) {
  for (Entry& entry : catalog().entries) {
    if (key_of(entry) == key) return &entry;
  }
  return nullptr;
}

const Entry& Entries::find_model(const RunningKernel& kernel) {
  if (!is_installed(partitions_))
    throw Error(ErrorCode::NotFound, "snapshots need the loader on the ESP; run 'tallyctl install'");
  const std::vector<Entry*> entries = system_entries();
  if (kernel.has_agent && std::count(entries.begin(), entries.end(), system_->booted()) != 0)
    return *system_->booted();
  for (const Entry* entry : entries) {
    const bool starts_it =
        entry->version == kernel.version || entry->file.name.stem.ends_with("-" + kernel.version);
    if (starts_it && check_files(*entry, partitions_[entry->file.partition])) return *entry;
  }
  throw Error(
      ErrorCode::NoSuchEntry,
      format_text("the running kernel {} has no entry, so a snapshot would have none; reboot into one "
                  "that 'tallyctl list' shows",
                  kernel.version));
}

void Entries::check_room(const RunningKernel& kernel) {
  const Entry& model = find_model(kernel);
  const DirectoryVolume& volume = partitions_[model.file.partition];
  Strings paths = model.initrds;
  if (model.kind != EntryKind::Linux) paths = {model.image, model.image};
  std::vector<NewFile> files;
  for (const std::string& path : paths) files.push_back({"/no-such-file", bytes_of(volume.resolve(path))});
  Changes dry_run(Changes::Mode::DryRun);
  make_room(partitions_, catalog(), *system_, variables_, model.file.name, files, dry_run);
}

BootState Entries::publish(uint32_t number, int64_t time, const RunningKernel& kernel) {
  const Entry& model = find_model(kernel);
  DirectoryVolume& volume = partitions_[partition_];
  PinnedFiles pinned =
      pin_files(model, partitions_[model.file.partition], volume, system_->token(), kernel.version);
  const OptionsSource options = system_->follows_grub(model) ? OptionsSource::Grub : OptionsSource::Own;
  const EntryName name = name_of_snapshot(system_->token(), number);
  BootState boot{name.id(),
                 key_of(model),
                 model.kind == EntryKind::UkiFile ? "" : entry_text(pinned.entry, options),
                 {}};
  for (const Entry* entry : system_entries()) boot.system_entries.insert(key_of(*entry));

  Entry& entry = pinned.entry;
  append_words(entry.title, format_text("as of {}", local_time_text(time)));
  entry.version = format_text("{}{}", kSnapshotVersionPrefix, number);
  // Without one, it would sort ahead of the entries that have one.
  if (entry.machine_id.empty()) entry.machine_id = system_->machine_id();
  pinned.files.push_back({format_text("{}/{}", kEntriesDirectory, name.id()), entry_text(entry, options)});
  // The model may be the entry that has failed, or an old one, and so the first to go for room.
  Catalog others = catalog();
  std::erase_if(others.entries, [&](const Entry& other) { return key_of(other) == boot.model; });
  make_room(partitions_, others, *system_, variables_, name, pinned.files, changes_);
  for (const NewFile& file : pinned.files) changes_.write(volume.resolve(file.path), file.bytes);
  read_again();
  return boot;
}

std::set<uint32_t> Entries::published() {
  std::set<uint32_t> numbers;
  for (const Entry& entry : catalog().entries) {
    const auto number = snapshot_number(entry.file.name);
    if (number && system_->owns(entry) && check_files(entry, partitions_[entry.file.partition]))
      numbers.insert(*number);
  }
  return numbers;
}

void Entries::sweep(const State& state) {
  std::vector<EntryFile> stale;
  for (const Entry& entry : catalog().entries) {
    const auto number = snapshot_number(entry.file.name);
    if (!number || !system_->owns(entry)) continue;
    const Snapshot* snapshot = state.find(*number);
    if (snapshot == nullptr || snapshot->role == Role::Failed) stale.push_back(entry.file);
  }
  if (stale.empty()) return;
  unlink_entries(partitions_, catalog(), stale, changes_);
  read_again();
}

EntryKeys Entries::find_unarmed(FailedEntry failed) {
  const std::vector<Entry*> entries = system_entries();
  EntryKeys keys;
  for (const Entry* entry : entries) {
    if (entry->state() == EntryState::Good) keys.insert(key_of(*entry));
  }
  if (failed == FailedEntry::GetsNewTries && !entries.empty() && entries.front()->is_bad()) {
    const bool runs_one = std::count(entries.begin(), entries.end(), system_->booted()) != 0;
    keys.insert(key_of(runs_one ? *system_->booted() : *entries.front()));
  }
  return keys;
}

Strings Entries::arm(const EntryKeys& keys, const EntryKeys& unarmed) {
  const Entry* next =
      first_to_boot(catalog(), partitions_.volumes(), persistent_preferences(catalog().config, variables_));
  const std::vector<Entry*> entries = system_entries();
  const bool next_is_ours = std::count(entries.begin(), entries.end(), next) != 0;
  // During an entry's last try, its fallback is the next to boot.
  const Entry* booted = system_->booted();
  const bool runs_a_try = std::count(entries.begin(), entries.end(), booted) != 0 && is_tried(*booted);
  Strings ids;
  for (Entry* entry : entries) {
    if (!unarmed.contains(key_of(*entry)) && (!keys.contains(key_of(*entry)) || is_tried(*entry))) continue;
    const bool is_fallback = (next_is_ours && entry != next) || (runs_a_try && entry != booted);
    Counter counter = Counter::fresh(is_fallback ? 1 : std::max(settings_.tries(), 1U));
    // Two files with one id must never count down to the same name.
    const auto is_twin = [&](const Entry* other) {
      return other != entry && equal_any_case(other->id, entry->id);
    };
    if (std::any_of(entries.begin(), entries.end(), is_twin)) ++counter.left_width;
    if (entry->file.name.counter != counter) ids.push_back(entry->id);
    editor_->arm(entry->file, counter);
  }
  read_again();
  return ids;
}

// An entry of the same id that is good by now has replaced it.
void Entries::make_good(const EntryKey& key) {
  Entry* entry = find(key);
  if (entry == nullptr || entry->state() == EntryState::Good) return;
  const auto has_replaced_it = [&](const Entry& other) {
    return other.state() == EntryState::Good && equal_any_case(other.id, key.id);
  };
  if (std::any_of(catalog().entries.begin(), catalog().entries.end(), has_replaced_it)) {
    unlink_entries(partitions_, catalog(), {entry->file}, changes_);
  } else {
    editor_->mark_good(entry->file);
  }
  read_again();
}

void Entries::disarm(const EntryKeys& keys) {
  for (const EntryKey& key : keys) {
    if (const Entry* entry = find(key); entry != nullptr && !is_tried(*entry)) make_good(key);
  }
}

bool Entries::has_booted_good() {
  const std::vector<Entry*> entries = system_entries();
  return std::count(entries.begin(), entries.end(), system_->booted()) != 0 &&
         system_->booted()->state() == EntryState::Good;
}

Strings Entries::tried_ids() {
  Strings ids;
  for (const Entry* entry : system_entries()) {
    if (is_tried(*entry)) ids.push_back(entry->id);
  }
  return ids;
}

void Entries::write_model(const BootState& boot, const Entry& own) {
  DirectoryVolume& volume = partitions_[own.file.partition];
  if (!boot.model_text.empty())
    return changes_.write(volume.resolve(format_text("{}/{}", kEntriesDirectory, boot.model.id)),
                          boot.model_text);
  const std::string image = format_text("{}/{}", kUkiDirectory, boot.model.id);
  write_addons(volume, image, read_addons(addons_of(own, volume), image), changes_);
  changes_.write(volume.resolve(image), bytes_of(volume.resolve(own.image)));
}

std::optional<Entry> Entries::find_own(const BootState& boot) {
  const auto is_own = [&](const Entry& entry) { return equal_any_case(entry.id, boot.entry); };
  const auto found = std::ranges::find_if(catalog().entries, is_own);
  return found == catalog().entries.end() ? std::nullopt : std::optional(*found);
}

void Entries::keep_one_good(const BootState& boot, const EntryKeys& armed, const Path& root) {
  const std::optional<Entry> own = find_own(boot);
  const auto is_good = [&](const Entry* entry) {
    return entry->state() == EntryState::Good || (armed.contains(key_of(*entry)) && !is_tried(*entry));
  };
  if (!own || !is_installed(partitions_) || std::ranges::any_of(system_entries(), is_good)) return;
  // Its kernel lies in the directory kernel-VERSION.
  const std::string directory = Path(own->image).parent_path().filename();
  const Path modules = Path("lib/modules") / directory.substr(directory.find('-') + 1);
  if (!std::filesystem::exists(root / modules) && !std::filesystem::exists(root / "usr" / modules)) {
    throw Error(ErrorCode::Busy,
                "a snapshot has the only entry that is known to boot; reboot first, so that the new kernel "
                "can prove itself");
  }
  make_good(boot.model);
  write_model(boot, *own);
  read_again();
}

void Entries::reinstate(const BootState& boot, const EntryKeys& armed) {
  const std::optional<Entry> own = find_own(boot);
  if (!own) return disarm(armed);

  // The snapshot's entry boots the machine for as long as these are gone.
  std::vector<EntryFile> later;
  for (const Entry* entry : system_entries()) {
    const bool is_replaced = key_of(*entry).id == boot.model.id && key_of(*entry) != boot.model;
    if (system_->owns(*entry) && (is_replaced || !boot.system_entries.contains(key_of(*entry))))
      later.push_back(entry->file);
  }
  unlink_entries(partitions_, catalog(), later, changes_);
  read_again();
  make_good(boot.model);
  write_model(boot, *own);
  read_again();
  pardon(boot, armed);
}

void Entries::pardon(const BootState& boot, const EntryKeys& armed) {
  for (const EntryKey& key : armed) make_good(key);

  // With `default @saved`, the loader would stay on the snapshot's entry.
  if (equal_any_case(variables_.get_text(var::kEntryLastBooted).value_or(""), boot.entry))
    require(variables_.set_text(var::kEntryLastBooted, boot.model.id), "cannot set the saved entry");
}

}  // namespace tally::snapshot
