#include "userspace/update/root/file_tree.hpp"

#include <archive.h>
#include <archive_entry.h>
#include <sys/stat.h>
#include <sys/xattr.h>
#include <unistd.h>
#include <utime.h>

#include <set>

#include "userspace/platform/linux_file_system.hpp"
#include "userspace/update/bundle/crypto.hpp"

namespace tally::update {
namespace {

using Archive = std::unique_ptr<archive, decltype(&archive_free)>;
using ArchiveEntry = std::shared_ptr<archive_entry>;

std::string cause_in(const Archive& archive) {
  const char* text = archive_error_string(archive.get());
  const int number = archive_errno(archive.get());
  return format_text("{}{}", text != nullptr ? text : "libarchive has failed",
                     number > 0 ? ": " + errno_failure(number).cause : "");
}

std::map<std::string, std::string> attributes_of(archive_entry* entry) {
  std::map<std::string, std::string> attributes;
  const char* name = nullptr;
  const void* value = nullptr;
  size_t size = 0;
  archive_entry_xattr_reset(entry);
  while (archive_entry_xattr_next(entry, &name, &value, &size) == ARCHIVE_OK)
    attributes[name] = std::string(static_cast<const char*>(value), size);
  return attributes;
}

void refuse_unsupported(const Path& path, archive_entry* entry) {
  const auto refusal = [&](std::string_view name, std::string_view how) {
    return Error(format_text("{} has the attribute {}, which a root image cannot hold; remove it{}",
                             path.native(), name, how));
  };
  if (const int lists = archive_entry_acl_types(entry); lists != 0)
    throw refusal(
        (lists & ARCHIVE_ENTRY_ACL_TYPE_ACCESS) != 0 ? "system.posix_acl_access" : "system.posix_acl_default",
        " with 'setfacl -b'");
  for (const auto& [name, value] : attributes_of(entry)) {
    if (name.starts_with("system.") || name.starts_with("trusted.overlay.")) throw refusal(name, "");
  }
  if (S_ISCHR(archive_entry_mode(entry)) && archive_entry_rdev(entry) == 0)
    throw Error(path.string() + " is the device 0:0, which overlayfs takes for a deletion; remove it");
}

// Creates files with their owners, permissions, times and attributes.
class DiskWriter {
 public:
  DiskWriter() {
    archive_write_disk_set_options(disk_.get(), ARCHIVE_EXTRACT_OWNER | ARCHIVE_EXTRACT_PERM |
                                                    ARCHIVE_EXTRACT_TIME | ARCHIVE_EXTRACT_XATTR);
  }

  // If the entry has a size, the contents come from `source`.
  void write(const ArchiveEntry& entry, const Path& path, const Path& source) {
    if (S_ISSOCK(archive_entry_mode(entry.get()))) return write_socket(entry.get(), path);
    archive_entry_copy_pathname(entry.get(), path.c_str());
    check(archive_write_header(disk_.get(), entry.get()) == ARCHIVE_OK, path);
    if (S_ISREG(archive_entry_mode(entry.get())) && archive_entry_size(entry.get()) > 0) {
      LinuxFileSystem().read(source, {}, [&](std::string_view piece) {
        check(archive_write_data(disk_.get(), piece.data(), piece.size()) == std::ssize(piece), path);
      });
    }
    check(archive_write_finish_entry(disk_.get()) == ARCHIVE_OK, path);
  }

  // Gives the directories their permissions and times, which adding files would have changed.
  void finish(const Path& top) { check(archive_write_close(disk_.get()) == ARCHIVE_OK, top); }

 private:
  // libarchive would make a plain file in its place.
  static void write_socket(archive_entry* entry, const Path& path) {
    const auto made = [&](int result) { checked_call(result, "cannot stage", path); };
    const mode_t mode = archive_entry_mode(entry);
    made(::mknod(path.c_str(), mode, 0));
    made(::chown(path.c_str(), static_cast<uid_t>(archive_entry_uid(entry)),
                 static_cast<gid_t>(archive_entry_gid(entry))));
    for (const auto& [name, value] : attributes_of(entry))
      made(::setxattr(path.c_str(), name.c_str(), value.data(), value.size(), 0));
    made(::chmod(path.c_str(), mode & ALLPERMS));
    const utimbuf times{archive_entry_mtime(entry), archive_entry_mtime(entry)};
    made(::utime(path.c_str(), &times));
  }

  void check(bool has_worked, const Path& path) const {
    if (!has_worked)
      throw Error(format_text("cannot stage {}: {}; run this as root, or under fakeroot", path.native(),
                              cause_in(disk_)));
  }

  Archive disk_{archive_write_disk_new(), archive_free};
};

ArchiveEntry whiteout() {
  ArchiveEntry entry(archive_entry_new(), archive_entry_free);
  archive_entry_set_mode(entry.get(), S_IFCHR);
  archive_entry_set_uid(entry.get(), ::geteuid());
  archive_entry_set_gid(entry.get(), ::getegid());
  archive_entry_set_mtime(entry.get(), 0, 0);
  return entry;
}

}  // namespace

FileTree::FileTree(Path top) : top_(std::move(top)) {
  const Archive disk(archive_read_disk_new(), archive_free);
  archive_read_disk_set_behavior(disk.get(), ARCHIVE_READDISK_NO_FFLAGS);
  std::map<std::pair<dev_t, la_int64_t>, std::set<std::string>> linked;
  for (const auto& found : std::filesystem::recursive_directory_iterator(top_)) {
    const Path& path = found.path();
    const std::string name = path.lexically_relative(top_);
    Item& item = items_[name] = {ArchiveEntry(archive_entry_new(), archive_entry_free), ""};
    archive_entry* entry = item.entry.get();
    archive_entry_copy_pathname(entry, path.c_str());
    if (archive_read_disk_entry_from_file(disk.get(), entry, -1, nullptr) != ARCHIVE_OK)
      throw Error(format_text("cannot examine {}: {}", path.native(), cause_in(disk)));
    refuse_unsupported(path, entry);
    const mode_t mode = archive_entry_mode(entry);
    if (S_ISLNK(mode)) item.contents = archive_entry_symlink(entry);
    if (S_ISREG(mode))
      item.contents = digest_of([&](const Sink& sink) { LinuxFileSystem().read(path, {}, sink); });
    if (!S_ISDIR(mode) && archive_entry_nlink(entry) > 1)
      linked[{archive_entry_dev(entry), archive_entry_ino64(entry)}].insert(name);
  }
  for (const auto& [inode, names] : linked) {
    if (names.size() < 2) continue;
    Hasher hasher;
    for (const std::string& name : names) hasher.add({name.c_str(), name.size() + 1});
    const std::string all = hasher.finish();
    for (const std::string& name : names) {
      items_[name].first_name = *names.begin();
      items_[name].all_names = all;
    }
  }
}

std::vector<std::string> FileTree::Item::fields() const {
  const mode_t mode = archive_entry_mode(entry.get());
  const auto attributes = attributes_of(entry.get());
  std::vector<std::string> fields{
      std::to_string(mode),
      std::to_string(archive_entry_uid(entry.get())),
      std::to_string(archive_entry_gid(entry.get())),
      std::to_string(archive_entry_mtime(entry.get())),
      std::to_string(S_ISCHR(mode) || S_ISBLK(mode) ? archive_entry_rdev(entry.get()) : 0),
      contents,
      first_name,
      std::to_string(attributes.size())};
  for (const auto& [name, value] : attributes) fields.insert(fields.end(), {name, value});
  return fields;
}

std::string FileTree::digest() const {
  Hasher hasher;
  const auto add = [&](std::string_view field) { hasher.add(format_text("{}:{}", field.size(), field)); };
  add("tallyboot-root 1");
  for (const auto& [name, item] : items_) {
    add(name);
    for (const std::string& field : item.fields()) add(field);
  }
  return hasher.finish();
}

void FileTree::stage_changes(const FileTree& base, const Path& directory) const {
  std::set<std::string> staged;
  const auto stage = [&](Path name) {
    while (!name.empty() && staged.insert(name).second) name = name.parent_path();
  };
  for (const auto& [name, item] : items_) {
    const auto old = base.items_.find(name);
    if (old == base.items_.end() || old->second.fields() != item.fields() ||
        old->second.all_names != item.all_names)
      stage(name);
  }
  std::vector<Path> gone;
  for (const auto& [name, item] : base.items_) {
    const Path parent = Path(name).parent_path();
    // A whiteout or a file in the parent's place hides all that was below it.
    const bool shows = parent.empty() || (items_.contains(parent) &&
                                          S_ISDIR(archive_entry_mode(items_.at(parent).entry.get())));
    if (items_.contains(name) || !shows) continue;
    gone.push_back(directory / name);
    stage(parent);
  }

  DiskWriter writer;
  for (const std::string& name : staged) {
    const Item& item = items_.at(name);
    const ArchiveEntry entry(archive_entry_clone(item.entry.get()), archive_entry_free);
    if (!item.first_name.empty() && item.first_name != name) {
      checked_call(::link((directory / item.first_name).c_str(), (directory / name).c_str()), "cannot stage",
                   directory / name);
    } else {
      writer.write(entry, directory / name, top_ / name);
    }
  }
  for (const Path& path : gone) writer.write(whiteout(), path, {});
  writer.finish(directory);
}

}  // namespace tally::update
