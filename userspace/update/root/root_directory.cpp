#include "userspace/update/root/root_directory.hpp"

#include "shared/bytes.hpp"
#include "shared/counter.hpp"
#include "shared/settings.hpp"
#include "shared/table.hpp"

namespace tally::update {
namespace {

constexpr TableFormat kRootsFormat{"tallyboot-roots", "1"};
constexpr Words<Action, 4> kActionFiles{{"do_update", "updated", "do_apply", "failed"}};
// The second is a copy. Without either, nothing would say which root to boot.
constexpr std::array<const char*, 2> kRootsFiles{"roots", "roots.copy"};

Layers parse_layers(std::string_view text) {
  Layers layers;
  for (const std::string_view word : split(text, ' ')) {
    if (is_digest(word)) layers.emplace_back(word);
  }
  return layers;
}

std::string checksum_row(std::string_view text) {
  return concat({"crc32\t", decimal(crc32(text)), "\n"});
}

}  // namespace

std::string describe_layers(const Layers& layers) {
  std::string text;
  for (const std::string& layer : layers) append_words(text, layer);
  return text;
}

BootIdentity BootIdentity::read(Variables& variables) {
  return {EntryName::parse(variables.get_text(var::kEntrySelected).value_or("")).id(),
          variables.get_text(var::kDevicePartUuid).value_or("")};
}

bool BootIdentity::matches(std::string_view entry_or_partition) const {
  return !entry_or_partition.empty() &&
         (equal_any_case(entry, entry_or_partition) || equal_any_case(partition, entry_or_partition));
}

std::string Roots::serialize() const {
  std::string text = kRootsFormat.header();
  append_row(text, {"current", "", describe_layers(current)});
  append_row(text, {"previous", "", describe_layers(previous)});
  if (next) append_row(text, {"next", next->boot, describe_layers(next->layers)});
  for (const auto& [entry, layers] : paired) append_row(text, {"paired", entry, describe_layers(layers)});
  return text + checksum_row(text);
}

Roots Roots::parse(std::string_view text) {
  const std::string_view body = text.substr(0, text.rfind("crc32\t"));
  const auto rows = kRootsFormat.parse(body);
  if (!rows || text.substr(body.size()) != checksum_row(body)) throw Error("it is damaged");
  Roots roots;
  for (const Row& row : *rows) {
    if (row.size() < 3) continue;
    if (row[0] == "current") roots.current = parse_layers(row[2]);
    if (row[0] == "previous") roots.previous = parse_layers(row[2]);
    if (row[0] == "next") roots.next = {parse_layers(row[2]), std::string(row[1])};
    if (row[0] == "paired") roots.paired[std::string(row[1])] = parse_layers(row[2]);
  }
  return roots;
}

bool RootDirectory::is_in_use() const {
  return files_.exists(directory_ / kRootsFiles[0]) || files_.exists(directory_ / kRootsFiles[1]);
}

Roots RootDirectory::read() const {
  std::string faults;
  for (const char* name : kRootsFiles) {
    try {
      if (const auto text = files_.read_text(directory_ / name, kMaxSettingsBytes))
        return Roots::parse(*text);
    } catch (const Error& error) {
      faults += concat({(directory_ / name).native(), ": ", error.what(), "; "});
    }
  }
  if (!faults.empty()) throw Error(faults + "check the disk, remove them, and install a full image");
  return {};
}

void RootDirectory::write(const Roots& roots) {
  files_.make_directories(directory_);
  for (const char* name : kRootsFiles) files_.replace(directory_ / name, roots.serialize());
}

std::optional<std::string> RootDirectory::content_of(Action action) const {
  return files_.read_text(directory_ / kActionFiles[action], kMaxSettingsBytes);
}

void RootDirectory::set(Action action, std::string_view content) {
  files_.replace(directory_ / kActionFiles[action], content);
}

void RootDirectory::clear(Action action) {
  files_.erase(directory_ / kActionFiles[action]);
}

// Without do_update, the others mean nothing.
void RootDirectory::clear_actions() {
  for (const Action action : {Action::DoUpdate, Action::Updated, Action::DoApply, Action::Failed})
    clear(action);
}

Layers running_layers(FileSystem& files, const Path& system_root) {
  return parse_layers(
      files.read_text(system_root / Path(kRootMark).relative_path(), kMaxSettingsBytes).value_or(""));
}

Path data_partition(FileSystem& files, const Path& system_root) {
  return running_layers(files, system_root).empty() ? system_root
                                                    : system_root / Path(kDataMount).relative_path();
}

}  // namespace tally::update
