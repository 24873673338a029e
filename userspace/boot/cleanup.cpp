#include "userspace/boot/cleanup.hpp"

#include <fcntl.h>

#include <algorithm>

#include "shared/unicode.hpp"

namespace tally {
namespace {

// The text of every entry file. Searching that, and not the parsed entries, also protects the files of
// entries that we reject, and those that only an option or an unsupported key names.
class Mentions {
 public:
  Mentions(DirectoryVolume& volume, const std::vector<Path>& ignored) : root_(volume.root()) {
    for (const Path& file : list_directory(volume.resolve(kEntriesDirectory))) {
      const bool is_ignored = std::count(ignored.begin(), ignored.end(), file) != 0;
      if (is_ignored || !ends_with_any_case(file.native(), ".conf") ||
          !std::filesystem::is_regular_file(file))
        continue;
      const auto opened = Descriptor::open(file, O_RDONLY);
      add(require(opened ? opened->read(2 * kMaxSettingsBytes) : opened.failure(),
                  "cannot read " + file.string()));
    }
    if (const auto note = pending_rename(volume)) add(note->contents);
  }

  bool include(const Path& file) const {
    const std::string name = lower_case(file.lexically_relative(root_).native());
    for (size_t at = text_.find(name); at != std::string::npos; at = text_.find(name, at + 1)) {
      if (contains(" \t\r\n\"',", text_.substr(at + name.size(), 1))) return true;
    }
    return false;
  }

 private:
  void add(std::string_view bytes) {
    for (const char c : replace_all(lower_case(decode_file(bytes)), '\\', '/')) {
      if (c != '/' || !text_.ends_with('/')) text_ += c;
    }
    text_ += '\n';
  }

  Path root_;
  std::string text_;
};

// Another loader, or an image that is an entry itself, is not this entry's to take.
bool stands_alone(const DirectoryVolume& volume, const Path& file) {
  const std::string lower = "/" + lower_case(file.lexically_relative(volume.root()).native());
  const auto is_below = [&](const char* directory) { return lower.starts_with(directory); };
  // Some entries start GRUB as if it were a kernel.
  const std::string name = Path(lower).filename();
  if (is_below("/efi/") && (name.starts_with("shim") || name.starts_with("grub"))) return true;
  return is_below("/efi/boot/") || is_below("/efi/tallyboot/") || is_below("/efi/microsoft/") ||
         is_below("/efi/linux/") || is_below("/efi/systemd/") || is_below("/loader/");
}

}  // namespace

void unlink_entries(BootPartitions& partitions, const Catalog& catalog, const std::vector<EntryFile>& files,
                    Changes& changes) {
  for (const EntryFile& file : files) {
    DirectoryVolume& volume = partitions[file.partition];
    changes.remove(volume.resolve(file.path()), volume.resolve(file.directory));
    const auto is_it = [&](const Entry& entry) { return entry.file.is_same_file(file); };
    const auto entry = std::find_if(catalog.entries.begin(), catalog.entries.end(), is_it);
    if (entry == catalog.entries.end()) continue;

    const Mentions mentions(volume, changes.removed);
    std::vector<std::string> paths = entry->initrds;
    paths.push_back(entry->devicetree);
    // A program there is some system's shim or loader, which the firmware may start too.
    if (entry->is_kernel() || !lower_case(entry->image).starts_with("/efi/")) paths.push_back(entry->image);
    for (const std::string& path : paths) {
      const Path target = volume.resolve(path);
      if (!stands_alone(volume, target) && !mentions.include(target)) {
        changes.remove(target, volume.root());
      }
    }
  }
}

void remove_unused(DirectoryVolume& volume, const std::string& directory,
                   const std::function<bool(const Path&)>& may_go, Changes& changes) {
  const Path top = volume.resolve(directory);
  if (!std::filesystem::is_directory(top)) return;
  const Mentions mentions(volume, {});
  std::vector<Path> unused;
  for (const auto& item : std::filesystem::recursive_directory_iterator(top)) {
    const bool is_ours = !stands_alone(volume, item.path());
    if (item.is_regular_file() && is_ours && may_go(item.path()) && !mentions.include(item.path()))
      unused.push_back(item.path());
  }
  std::sort(unused.begin(), unused.end());
  for (const Path& file : unused) changes.remove(file, top);
}

}  // namespace tally
