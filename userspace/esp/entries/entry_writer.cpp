#include "userspace/esp/entries/entry_writer.hpp"

#include "shared/nvram_counters.hpp"
#include "shared/text.hpp"
#include "userspace/esp/entries/installation.hpp"

namespace tally {

std::string entry_text(const Entry& entry, OptionsSource options) {
  std::string text(options == OptionsSource::Grub ? kFollowsGrub : "");
  const auto line = [&](std::string_view key, const std::string& value) {
    if (!value.empty()) text += format_text("{} {}\n", key, value);
  };
  if (entry.watchdogs) text += format_text("{} {}\n", kWatchdogsComment, *entry.watchdogs);
  if (entry.lacks_guard) text += format_text("{}\n", kNoGuardComment);
  line("title", entry.title);
  line("version", entry.version);
  line("machine-id", entry.machine_id);
  line("sort-key", entry.sort_key);
  line("options", entry.options);
  line(entry.kind == EntryKind::Linux ? "linux" : "uki", entry.image);
  if (entry.profile > 0) line("profile", decimal(entry.profile));
  for (const EntryPart& part : entry.parts()) line(part.key, std::string(part.path));
  return text;
}

void add_entry_file(Entry& entry, std::string_view key, std::string path) {
  if (key == "initrd") {
    entry.initrds.push_back(std::move(path));
  } else if (key == "devicetree") {
    entry.devicetree = std::move(path);
  } else {
    entry.kind = key == "uki" ? EntryKind::Uki : EntryKind::Linux;
    entry.image = std::move(path);
  }
}

void forget_nvram_count(Catalog& catalog, std::string_view path, Variables& variables) {
  if (!variables.get(var::kCounters)) return;
  std::vector<EntryFile*> others = catalog.files();
  std::erase_if(others, [&](const EntryFile* file) { return equal_any_case(file->path(), path); });
  require(save_nvram_counters(others, variables), format_text("cannot set {}", var::kCounters.name));
}

}  // namespace tally
