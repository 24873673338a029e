#include "userspace/boot/rauc_slots.hpp"

#include "shared/unicode.hpp"
#include "userspace/boot/outlook.hpp"
#include "userspace/platform/linux_file_system.hpp"

namespace tally {
namespace {

std::string with_preference(std::string_view configuration, const std::string& id) {
  const std::string text = decode_file(configuration);
  std::string kept;
  for (const std::string_view line : split(text, '\n')) {
    const std::string_view words = trim(line);
    if (!equal_any_case(words.substr(0, words.find_first_of(" \t")), "preferred"))
      kept += concat({line, "\n"});
  }
  kept.resize(kept.find_last_not_of('\n') + 1);
  return concat({kept, kept.empty() ? "" : "\n", "preferred ", id, "\n"});
}

}  // namespace

std::string current_slot(Variables& variables) {
  const auto selected = variables.get_text(var::kEntrySelected);
  if (!selected)
    throw Error("no loader has said which entry it started; put rauc.slot= into each entry's options");
  return EntryName::parse(*selected).stem;
}

std::string primary_slot(const Volumes& volumes, Variables& variables) {
  const Catalog catalog = read_catalog(volumes, variables);
  const Entry* first = first_to_boot(catalog, volumes, lasting_wishes(catalog.config, variables));
  if (first == nullptr) throw Error("no entry can boot; 'tallyctl explain' says why");
  return first->file.name.stem;
}

void make_primary_slot(BootPartitions& partitions, Variables& variables, const std::string& name,
                       uint32_t tries) {
  EntryEditor editor(partitions.volumes(), variables);
  EntryFile& file = editor.find(name);
  const std::string booted = EntryName::parse(variables.get_text(var::kEntrySelected).value_or("")).id();
  if (file.name.state() != EntryState::Good || !equal_any_case(booted, file.name.id()))
    editor.arm(file, Counter::fresh(tries));

  const Path path = partitions[Partition::Esp].resolve(kLoaderConfPath);
  const std::string text = with_preference(read_file(path, kMaxSettingsBytes).value_or(""), file.name.id());
  if (!file_holds(path, text)) LinuxFileSystem().replace(path, text);
  if (const std::string first = primary_slot(partitions.volumes(), variables); first != file.name.stem)
    throw Error(concat({first, " would still boot first; 'tallyctl explain' says why"}));
}

}  // namespace tally
