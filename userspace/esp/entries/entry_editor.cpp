#include "userspace/esp/entries/entry_editor.hpp"

#include "shared/nvram_counters.hpp"
#include "userspace/base/error.hpp"
#include "userspace/esp/entries/bless.hpp"

namespace tally {
namespace {

// An image is too large for the rename note. Where nothing else could boot, the copy that guards it is the
// new file itself: the old one goes only once that is whole.
Status rename_any_size(Volume& volume, const Rename& rename) {
  const auto size = volume.size_of(rename.from);
  if (!size || *size <= kMaxSettingsBytes || rename.protection == Protection::IfPossible)
    return safe_rename(volume, rename);
  const auto image = volume.read(rename.from, 0, *size);
  if (!image) return image.failure();
  if (volume.exists(rename.to)) {
    if (rename.if_taken == IfTaken::Fail) return Failure{rename.to + " exists already"};
    if (auto removed = volume.remove(rename.to); !removed) return removed;
  }
  const Status copied = volume.write(rename.to, *image);
  if (copied) return volume.remove(rename.from);
  const bool is_tidy = !volume.exists(rename.to) || volume.remove(rename.to);
  return Failure{format_text("nothing else could boot, so it has to be copied: {}{}", copied.cause(),
                             is_tidy ? "" : "; remove the partial copy")};
}

}  // namespace

EntryName good_name(const EntryName& name) {
  EntryName good = name.with(std::nullopt);
  if (EntryName::parse(good.file_name()).counter) good.stem += '_';
  return good;
}

EntryEditor::EntryEditor(const Volumes& volumes, Variables& variables)
    : volumes_(volumes), variables_(variables) {
  for (const Partition partition : volumes.partitions()) {
    const auto note = pending_rename(volumes[partition]);
    if (!note || assess_damage(volumes[partition], *note) == Damage::None) continue;
    require(repair(volumes[partition], *note), "cannot repair " + note->to);
  }
  catalog_ = read_catalog(volumes, variables);
}

EntryFile& EntryEditor::find(std::string_view id) {
  std::vector<EntryFile*> found;
  std::string names;
  for (EntryFile* file : catalog_.files()) {
    if (file->name.counter && equal_any_case(id, file->disk_name)) return *file;
    if (!equal_any_case(id, file->name.id()) && !equal_any_case(id, file->name.stem)) continue;
    found.push_back(file);
    append_words(names, file->disk_name);
  }
  if (found.empty())
    throw Error(ErrorCode::NoSuchEntry,
                format_text("no entry is called '{}'; 'tallyctl list' shows the ids", id));
  if (found.size() > 1) {
    throw Error(format_text("several files have the id '{}': {}; name one with its counter, or remove one",
                            id, names));
  }
  return *found.front();
}

void EntryEditor::mark_good(EntryFile& file) {
  if (file.name.counter) rename(file, good_name(file.name), IfTaken::Replace);
}

void EntryEditor::mark_bad(EntryFile& file) {
  Counter counter = file.name.counter.value_or(Counter{}).exhausted();
  if (file.name.state() == EntryState::Bad) {
    // The last try runs under a name that is bad already. Only another name keeps it from being blessed, and
    // one more zero changes nothing else.
    const auto booted = BootedTry::read(variables_);
    if (!booted || booted->name.counter != file.name.counter || booted->locate(catalog_) != &file) return;
    ++counter.left_width;
  }
  rename(file, file.name.with(counter), IfTaken::Replace);
}

void EntryEditor::arm(EntryFile& file, const Counter& counter) {
  if (file.name.counter != counter) rename(file, file.name.with(counter), IfTaken::Fail);
}

void EntryEditor::rename(EntryFile& file, const EntryName& name, IfTaken if_taken) {
  const std::string action = format_text("cannot rename {} to {}", file.path(), name.file_name());
  const bool was_in_nvram = file.counted_in_nvram();
  Status renamed = Done{};
  if (!equal_any_case(name.file_name(), file.disk_name)) {
    const Rename change{file.path(), format_text("{}/{}", file.directory, name.file_name()),
                        catalog_.protection_for(file, volumes_), if_taken};
    renamed = rename_any_size(volumes_[file.partition], change);
  }
  // Where the loader can rename, a disk that refuses us is a fault to fix, not one to hide in NVRAM.
  if (!was_in_nvram) require(renamed, action);
  catalog_.set_name(file, name, renamed ? name.file_name() : file.disk_name);
  if (was_in_nvram) require(save_nvram_counters(catalog_.files(), variables_), action + " in NVRAM");
}

}  // namespace tally
