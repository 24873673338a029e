#include "userspace/update/root/root_directory.hpp"

#include "shared/bytes.hpp"
#include "shared/settings.hpp"
#include "shared/table.hpp"
#include "userspace/update/bundle/signed_manifest.hpp"

namespace tally::update {
namespace {

constexpr TableFormat kRootsFormat{"tallyboot-roots", "1"};
constexpr size_t kRootFields = 3;
constexpr Words<Action, 4> kActionFiles{{"do_update", "updated", "do_apply", "failed"}};
constexpr Words<Flag, 5> kFlagFiles{{"watched", "redirected", "went_back", "factory", "grow"}};
constexpr TableFormat kBrokenFormat{"tallyboot-broken", "1"};
// The second file is a copy, since without the list nothing would say which root to boot.
constexpr StateFormat kRootsFile{kMaxSettingsBytes, OnDamage::Refuse,
                                 "check the disk, remove them, and install a full image", ".copy"};

bool is_known(const Row& row) {
  return row.size() >= kRootFields &&
         (row[0] == "current" || row[0] == "previous" || row[0] == "next" || row[0] == "paired");
}

std::string line_of(const Row& row) {
  return format_text("{}\n", join(row, "\t"));
}

Layers parse_layers(std::string_view text) {
  Layers layers;
  for (const std::string_view word : split(text, ' ')) {
    if (is_digest(word)) layers.emplace_back(word);
  }
  return layers;
}

// The root that the agent has given up.
struct BrokenRoot {
  Layers layers;
  std::string cause;

  static BrokenRoot parse(std::string_view text) {
    for (const Row& row : kBrokenFormat.parse(text).value_or(std::vector<Row>())) {
      if (row.size() > 2 && row[0] == "root") return {parse_layers(row[1]), std::string(row[2])};
    }
    throw Error("it names no root");
  }

  std::string serialize() const {
    std::string text = kBrokenFormat.header();
    append_row(text, {"root", describe_layers(layers), cause});
    return text;
  }
};

StateFile<BrokenRoot> broken_file(FileSystem& files, const Path& directory) {
  return {files, directory / "broken", {kMaxSettingsBytes, OnDamage::Ignore}};
}

std::string checksum_row(std::string_view text) {
  return format_text("crc32\t{}\n", crc32(text));
}

}  // namespace

std::string describe_layers(const Layers& layers) {
  std::string text;
  for (const std::string& layer : layers) append_words(text, layer);
  return text;
}

std::string Roots::serialize() const {
  std::string text = kRootsFormat.header();
  const std::string extended_table = text + extended_rows;
  const std::vector<Row> extended = kRootsFormat.parse(extended_table).value();
  const auto add = [&](std::string_view word, std::string_view boot, const Layers& layers) {
    const std::string digests = describe_layers(layers);
    append_row(text, {word, boot, digests});
    // A later release's fields describe the root that it named, and go when the row names another.
    const auto old = std::find_if(extended.begin(), extended.end(), [&](const Row& row) {
      return is_known(row) && row[0] == word && row[1] == boot && row[2] == digests;
    });
    if (old != extended.end()) append_unknown_fields(text, *old, kRootFields);
  };
  add("current", "", current);
  add("previous", previous_boot, previous);
  if (next) add("next", next->boot, next->layers);
  for (const auto& [entry, layers] : paired) add("paired", entry, layers);
  for (const Row& row : extended) {
    if (!is_known(row)) text += line_of(row);
  }
  return text + checksum_row(text);
}

Roots Roots::parse(std::string_view text) {
  const std::string_view body = text.substr(0, text.rfind("crc32\t"));
  const auto rows = kRootsFormat.parse(body);
  if (!rows || text.substr(body.size()) != checksum_row(body)) throw Error("it is damaged");
  Roots roots;
  for (const Row& row : *rows) {
    if (!is_known(row) || row.size() > kRootFields) roots.extended_rows += line_of(row);
    if (!is_known(row)) continue;
    if (row[0] == "current") roots.current = parse_layers(row[2]);
    if (row[0] == "previous") roots.previous = parse_layers(row[2]);
    if (row[0] == "previous") roots.previous_boot = row[1];
    if (row[0] == "next") roots.next = {parse_layers(row[2]), std::string(row[1])};
    if (row[0] == "paired") roots.paired[std::string(row[1])] = parse_layers(row[2]);
  }
  return roots;
}

std::optional<std::string> RootDirectory::manifest_of(const std::string& digest) const {
  return files_.read_text(manifest_file(digest), kMaxManifestBytes);
}

void RootDirectory::store_manifest(const std::string& digest, std::string_view text) {
  files_.make_directories(manifest_file(digest).parent_path());
  files_.replace(manifest_file(digest), text);
}

std::optional<std::string> RootDirectory::find_damage(const Layers& layers) const {
  for (const std::string& layer : layers) {
    try {
      if (digest_of([&](const Sink& sink) { files_.read(image(layer), {}, sink); }) != layer)
        return format_text("a block of image {} has changed", short_digest(layer));
    } catch (const Error& error) {
      return error.what();
    }
  }
  return std::nullopt;
}

void RootDirectory::protect_images() {
  if (files_.exists(directory_ / "images")) files_.make_private(directory_ / "images");
}

StateFile<Roots> RootDirectory::list() const {
  return {files_, directory_ / "roots", kRootsFile};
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

// do_update goes first, since without it the other files mean nothing.
void RootDirectory::clear_actions() {
  for (const Action action : {Action::DoUpdate, Action::Updated, Action::DoApply, Action::Failed})
    clear(action);
}

bool RootDirectory::has(Flag flag) const {
  return files_.exists(directory_ / kFlagFiles[flag]);
}

void RootDirectory::set(Flag flag) {
  if (!has(flag)) files_.replace(directory_ / kFlagFiles[flag], "");
}

void RootDirectory::clear(Flag flag) {
  if (has(flag)) files_.erase(directory_ / kFlagFiles[flag]);
}

std::optional<std::string> RootDirectory::why_broken(const Layers& layers) const {
  const std::optional<BrokenRoot> broken = broken_file(files_, directory_).read();
  return broken && broken->layers == layers ? std::optional(broken->cause) : std::nullopt;
}

void RootDirectory::mark_broken(const Layers& layers, std::string_view cause) {
  clear(Flag::WentBack);
  broken_file(files_, directory_).write({layers, std::string(cause)});
}

void RootDirectory::forget_broken() {
  if (const auto file = broken_file(files_, directory_); file.exists()) file.erase();
  clear(Flag::WentBack);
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
