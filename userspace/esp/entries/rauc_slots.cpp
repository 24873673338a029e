#include "userspace/esp/entries/rauc_slots.hpp"

#include "shared/order.hpp"
#include "userspace/base/text_file.hpp"
#include "userspace/esp/entries/forecast.hpp"
#include "userspace/files/linux_file_system.hpp"

namespace tally {
namespace {

std::string with_preference(std::string_view configuration, const std::string& id) {
  std::string kept;
  for (const std::string_view line : split_lines(configuration)) {
    const std::string_view words = trim(line);
    if (!equal_any_case(words.substr(0, words.find_first_of(" \t")), "preferred"))
      kept += format_text("{}\n", line);
  }
  kept.resize(kept.find_last_not_of('\n') + 1);
  return format_text("{}{}preferred {}\n", kept, kept.empty() ? "" : "\n", id);
}

// Throws unless the entry would boot next, with that counter and with loader.conf preferring it.
void require_first(Catalog catalog, const Volumes& volumes, Variables& variables, EntryFile file,
                   const std::optional<Counter>& counter) {
  catalog.set_name(file, file.name.with(counter), file.disk_name);
  catalog.config.preferred_entry = file.name.id();
  sort_entries(catalog.entries);
  const Entry* first = first_to_boot(catalog, volumes, persistent_preferences(catalog.config, variables));
  if (first == nullptr) throw Error("no entry can boot; 'tallyctl explain' says why");
  if (first->file.name.stem != file.name.stem)
    throw Error(format_text("{} would still boot first; 'tallyctl explain' says why", first->file.name.stem));
}

}  // namespace

std::string current_slot(Variables& variables) {
  const auto selected = variables.get_text(var::kEntrySelected);
  if (!selected)
    throw Error("no loader has said which entry it started; put rauc.slot= into each entry's options");
  return EntryName::parse(*selected).stem;
}

std::string spell_slot(const std::string& name, const Volumes& volumes, Variables& variables) {
  Catalog catalog = read_catalog(volumes, variables);
  for (const EntryFile* file : catalog.files()) {
    if (equal_any_case(file->name.stem, name)) return file->name.stem;
  }
  return name;
}

std::string primary_slot(const Volumes& volumes, Variables& variables) {
  const Catalog catalog = read_catalog(volumes, variables);
  const Entry* first = first_to_boot(catalog, volumes, persistent_preferences(catalog.config, variables));
  if (first == nullptr) throw Error("no entry can boot; 'tallyctl explain' says why");
  return first->file.name.stem;
}

void make_primary_slot(BootPartitions& partitions, Variables& variables, const std::string& name,
                       uint32_t tries) {
  EntryEditor editor(partitions.volumes(), variables);
  EntryFile& file = editor.find(name);
  const std::string booted = EntryName::parse(variables.get_text(var::kEntrySelected).value_or("")).id();
  const std::optional<Counter> before = file.name.counter;
  const bool is_proven = !before && equal_any_case(booted, file.name.id());
  const std::optional<Counter> after = is_proven ? before : Counter::fresh(tries);
  require_first(editor.catalog(), partitions.volumes(), variables, file, after);

  // The new loader.conf takes its space before the entry changes, and its name after that.
  const Path path = partitions[Partition::Esp].resolve(kLoaderConfPath);
  const std::string text =
      with_preference(read_text_file(path, kMaxSettingsBytes).value_or(""), file.name.id());
  const auto arm = [&] {
    if (after) editor.arm(file, *after);
  };
  if (file_holds(path, text)) return arm();
  LinuxFileSystem files;
  try {
    files.replace(path, [&](const Path& temporary) {
      files.write(temporary, {}, stream_of(text), nullptr);
      files.sync(temporary);
      arm();
    });
  } catch (const Error&) {
    before ? editor.arm(file, *before) : editor.mark_good(file);
    throw;
  }
}

}  // namespace tally
