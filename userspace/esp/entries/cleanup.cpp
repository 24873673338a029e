#include "userspace/esp/entries/cleanup.hpp"

#include <fcntl.h>

#include <algorithm>
#include <climits>

#include "shared/uki.hpp"
#include "shared/unicode.hpp"
#include "userspace/esp/entries/kernel_options.hpp"

namespace tally {
namespace {

// The text of every entry file. Searching that, and not the parsed entries, also protects the files of
// entries that we reject, and those that only an option or an unsupported key names.
class EntryReferences {
 public:
  EntryReferences(DirectoryVolume& volume, const std::vector<Path>& ignored) : root_(volume.root()) {
    for (const Path& file : list_directory(volume.resolve(kEntriesDirectory))) {
      const bool is_ignored = std::count(ignored.begin(), ignored.end(), file) != 0;
      if (is_ignored || !ends_with_any_case(file.native(), ".conf") ||
          !std::filesystem::is_regular_file(file))
        continue;
      const auto opened = Descriptor::open(file, O_RDONLY);
      add(require(opened ? opened->read(2 * kMaxSettingsBytes) : opened.failure(), "cannot read", file));
    }
    if (const auto note = pending_rename(volume)) add(note->contents);
    index();
  }
  EntryReferences(const EntryReferences&) = delete;

  bool include(const Path& file) const {
    std::string name = lower_case(file.lexically_relative(root_).native());
    std::reverse(name.begin(), name.end());
    const auto nearest = std::lower_bound(endings_.begin(), endings_.end(), name);
    return nearest != endings_.end() && nearest->starts_with(name);
  }

 private:
  // This decodes an entry as the loader does, even one that is too large or too broken to boot.
  void add(std::string_view bytes) {
    for (const char c : replace_all(lower_case(decode_file(bytes)), '\\', '/')) {
      if (c != '/' || !text_.ends_with('/')) text_ += c;
    }
    text_ += '\n';
  }

  // Only the end of a path is marked, by a space, a quote or a comma. So the text is searched backwards from
  // each of those.
  void index() {
    std::reverse(text_.begin(), text_.end());
    for (size_t at = 0; (at = text_.find_first_of(" \t\r\n\"',", at)) != std::string::npos;)
      endings_.push_back(std::string_view(text_).substr(++at, PATH_MAX));
    std::sort(endings_.begin(), endings_.end());
  }

  Path root_;
  std::string text_;
  std::vector<std::string_view> endings_;
};

// Returns whether the file is another loader, or an image that is an entry itself. Neither goes with the
// entry that names it.
bool is_independent_program(const DirectoryVolume& volume, const Path& file) {
  const std::string lower = "/" + lower_case(file.lexically_relative(volume.root()).native());
  const auto is_below = [&](const char* directory) { return lower.starts_with(directory); };
  // Some entries start GRUB as if it were a kernel.
  const std::string name = Path(lower).filename();
  if (is_below("/efi/") && (name.starts_with("shim") || name.starts_with("grub"))) return true;
  return is_below("/efi/boot/") || is_below("/efi/tallyboot/") || is_below("/efi/microsoft/") ||
         Path(lower).parent_path() == "/efi/linux" || is_below("/efi/systemd/") || is_below("/loader/");
}

// Removes the image's add-ons, and empty directories up to `limit`. It does nothing while the image is there
// under any counter.
void remove_addons(const Path& image, const Path& limit, Changes& changes) {
  const std::string id = EntryName::parse(image.filename().native()).id();
  std::optional<Path> addons;
  for (const Path& other : list_directory(image.parent_path())) {
    const std::string name = other.filename();
    const bool is_gone = std::count(changes.removed.begin(), changes.removed.end(), other) != 0;
    if (!is_gone && equal_any_case(EntryName::parse(name).id(), id)) return;
    if (equal_any_case(name, format_text("{}{}", id, kAddonsSuffix)) && std::filesystem::is_directory(other))
      addons = other;
  }
  if (!addons) return;
  for (const Path& file : list_directory(*addons)) changes.remove(file, limit);
}

}  // namespace

void unlink_entries(BootPartitions& partitions, const Catalog& catalog, const std::vector<EntryFile>& files,
                    Changes& changes) {
  for (const EntryFile& file : files) {
    DirectoryVolume& volume = partitions[file.partition];
    changes.remove(volume.resolve(file.path()), volume.resolve(file.directory));
    if (file.directory == kUkiDirectory)
      remove_addons(volume.resolve(file.path()), volume.resolve(file.directory), changes);
    const auto is_it = [&](const Entry& entry) { return entry.file.is_same_file(file); };
    const auto entry = std::find_if(catalog.entries.begin(), catalog.entries.end(), is_it);
    if (entry == catalog.entries.end()) continue;

    const EntryReferences references(volume, changes.removed);
    std::vector<std::string> paths;
    for (const EntryPart& part : entry->parts()) paths.emplace_back(part.path);
    // A program there is some system's shim or loader, which the firmware may start too.
    const std::string image = lower_case(entry->image);
    if (entry->is_kernel() || !image.starts_with("/efi/") || image.starts_with("/efi/linux/"))
      paths.push_back(entry->image);
    for (const std::string& path : paths) {
      const Path target = volume.resolve(path);
      if (is_independent_program(volume, target) || references.include(target)) continue;
      changes.remove(target, volume.root());
      if (path == entry->image) remove_addons(target, volume.root(), changes);
    }
  }
}

void remove_unused(DirectoryVolume& volume, const std::string& directory,
                   const std::function<bool(const Path&)>& is_removable, Changes& changes) {
  const Path top = volume.resolve(directory);
  if (!std::filesystem::is_directory(top)) return;
  const EntryReferences references(volume, {});
  std::vector<Path> unused;
  for (const auto& item : std::filesystem::recursive_directory_iterator(top)) {
    const bool is_ours = !is_independent_program(volume, item.path());
    if (item.is_regular_file() && is_ours && is_removable(item.path()) && !references.include(item.path()))
      unused.push_back(item.path());
  }
  std::sort(unused.begin(), unused.end());
  for (const Path& file : unused) changes.remove(file, top);
}

void remove_unused_of(DirectoryVolume& volume, const std::string& token, Changes& changes) {
  // The add-ons of an image that an entry file names are not mentioned in it.
  const auto is_no_addon = [](const Path& file) {
    return !file.parent_path().native().ends_with(kAddonsSuffix);
  };
  remove_unused(volume, "/" + token, is_no_addon, changes);
  const Path images = volume.resolve(kUkiDirectory);
  for (const Path& path : list_directory(images)) {
    const std::string name = path.filename();
    if (name.starts_with(format_text(".new-{}-", token))) changes.remove(path, images);
    if (name.starts_with(token + "-") && name.ends_with(kAddonsSuffix))
      remove_addons(images / name.substr(0, name.size() - kAddonsSuffix.size()), images, changes);
  }
}

}  // namespace tally
