#include "userspace/update/bundle/file_tree.hpp"

#include <fcntl.h>
#include <linux/limits.h>
#include <sys/stat.h>
#include <sys/xattr.h>
#include <unistd.h>

#include <set>

#include "userspace/platform/linux_file_system.hpp"
#include "userspace/update/bundle/crypto.hpp"

namespace tally::update {
namespace {

std::map<std::string, std::string> read_attributes(const Path& path) {
  std::map<std::string, std::string> attributes;
  const ssize_t listed = ::llistxattr(path.c_str(), nullptr, 0);
  if (listed == 0 || (listed < 0 && errno == ENOTSUP)) return attributes;
  const auto fill = [&](const auto& call) {
    std::string bytes(XATTR_SIZE_MAX, '\0');
    const ssize_t size =
        checked_call(call(bytes.data(), bytes.size()), "cannot read the attributes of", path);
    return bytes.substr(0, static_cast<size_t>(size));
  };
  const std::string names = fill([&](char* to, size_t size) { return ::llistxattr(path.c_str(), to, size); });
  for (const std::string_view word : split(names, '\0')) {
    const std::string name(word);
    if (name.empty()) continue;
    if (name.starts_with("system.") || name.starts_with("trusted.overlay."))
      throw Error(
          concat({path.string(), " has the attribute ", name, ", which a root image cannot hold; remove it",
                  name.starts_with("system.posix_acl") ? " with 'setfacl -b'" : ""}));
    attributes[name] =
        fill([&](char* to, size_t size) { return ::lgetxattr(path.c_str(), name.c_str(), to, size); });
  }
  return attributes;
}

TreeItem read_item(const Path& path, const struct stat& facts) {
  TreeItem item{
      facts.st_mode, facts.st_uid, facts.st_gid, facts.st_mtime, 0, "", read_attributes(path), "", ""};
  if (S_ISCHR(item.mode) || S_ISBLK(item.mode)) item.device = facts.st_rdev;
  if (S_ISCHR(item.mode) && item.device == 0)
    throw Error(path.string() + " is the device 0:0, which overlayfs takes for a deletion; remove it");
  if (S_ISLNK(item.mode)) item.contents = std::filesystem::read_symlink(path);
  if (S_ISREG(item.mode))
    item.contents = digest_of([&](const Sink& sink) { LinuxFileSystem().read(path, {}, sink); });
  return item;
}

void privileged(int result, const Path& path) {
  if (result == 0) return;
  const Failure failure = errno_failure();
  throw Error(
      concat({"cannot stage ", path.native(), ": ", failure.cause, "; run this as root, or under fakeroot"}));
}

// In this order, since a new owner costs a file its set-user-ID bit and its capabilities.
void give_metadata(const Path& path, const TreeItem& item) {
  privileged(::lchown(path.c_str(), item.owner, item.group), path);
  for (const auto& [name, value] : item.attributes)
    privileged(::lsetxattr(path.c_str(), name.c_str(), value.data(), value.size(), 0), path);
  if (!S_ISLNK(item.mode)) privileged(::chmod(path.c_str(), item.mode & ALLPERMS), path);
  const std::array<timespec, 2> times{{{item.modified, 0}, {item.modified, 0}}};
  privileged(::utimensat(AT_FDCWD, path.c_str(), times.data(), AT_SYMLINK_NOFOLLOW), path);
}

}  // namespace

FileTree::FileTree(Path top) : top_(std::move(top)) {
  std::map<std::pair<dev_t, ino_t>, std::set<std::string>> linked;
  for (const auto& found : std::filesystem::recursive_directory_iterator(top_)) {
    struct stat facts {};
    checked_call(::lstat(found.path().c_str(), &facts), "cannot examine", found.path());
    const std::string name = found.path().lexically_relative(top_);
    items_[name] = read_item(found.path(), facts);
    if (!S_ISDIR(facts.st_mode) && facts.st_nlink > 1) linked[{facts.st_dev, facts.st_ino}].insert(name);
  }
  for (const auto& [inode, names] : linked) {
    if (names.size() < 2) continue;
    Hasher hasher;
    for (const std::string& name : names) hasher.add({name.c_str(), name.size() + 1});
    const std::string all = hasher.finish();
    for (const std::string& name : names) {
      items_[name].first_name = *names.begin();
      items_[name].names = all;
    }
  }
}

std::string FileTree::digest() const {
  Hasher hasher;
  const auto add = [&](std::initializer_list<std::string_view> fields) {
    for (const std::string_view field : fields) hasher.add(concat({decimal(field.size()), ":", field}));
  };
  add({"tallyboot-root 1"});
  for (const auto& [name, item] : items_) {
    add({name, decimal(item.mode), decimal(item.owner), decimal(item.group), std::to_string(item.modified),
         decimal(item.device), item.contents, item.first_name, decimal(item.attributes.size())});
    for (const auto& [key, value] : item.attributes) add({key, value});
  }
  return hasher.finish();
}

void FileTree::create(const std::string& name, const Path& directory) const {
  const TreeItem& item = items_.at(name);
  const Path path = directory / name;
  LinuxFileSystem files;
  if (!item.first_name.empty() && item.first_name != name) {
    privileged(::link((directory / item.first_name).c_str(), path.c_str()), path);
  } else if (S_ISDIR(item.mode)) {
    files.make_directory(path, S_IRWXU);
  } else if (S_ISLNK(item.mode)) {
    files.make_link(path, item.contents);
  } else if (S_ISREG(item.mode)) {
    files.write(
        path, {}, [&](const Sink& sink) { files.read(top_ / name, {}, sink); }, nullptr);
  } else {
    privileged(::mknod(path.c_str(), item.mode, item.device), path);
  }
}

void FileTree::stage_changes(const FileTree& base, const Path& directory) const {
  std::set<std::string> staged;
  const auto stage = [&](Path name) {
    while (!name.empty() && staged.insert(name).second) name = name.parent_path();
  };
  for (const auto& [name, item] : items_) {
    const auto old = base.items_.find(name);
    if (old == base.items_.end() || old->second != item) stage(name);
  }
  std::vector<Path> gone;
  for (const auto& [name, item] : base.items_) {
    const Path parent = Path(name).parent_path();
    // A whiteout or a file in the parent's place hides all that was below it.
    const bool shows = parent.empty() || (items_.contains(parent) && S_ISDIR(items_.at(parent).mode));
    if (items_.contains(name) || !shows) continue;
    gone.push_back(directory / name);
    stage(parent);
  }
  for (const std::string& name : staged) create(name, directory);
  for (const Path& path : gone) {
    privileged(::mknod(path.c_str(), S_IFCHR, 0), path);
    give_metadata(path, {S_IFCHR, ::geteuid(), ::getegid(), 0, 0, "", {}, "", ""});
  }
  for (auto name = staged.rbegin(); name != staged.rend(); ++name)
    give_metadata(directory / *name, items_.at(*name));
}

}  // namespace tally::update
