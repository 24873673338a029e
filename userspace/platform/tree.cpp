#include "userspace/platform/tree.hpp"

#include <fcntl.h>
#include <linux/fs.h>
#include <sys/ioctl.h>
#include <sys/sendfile.h>
#include <sys/xattr.h>
#include <unistd.h>

#include <algorithm>
#include <array>

#include "userspace/platform/files.hpp"

namespace tally {
namespace {

namespace fs = std::filesystem;
using Facts = std::optional<struct stat>;

constexpr const char* kTemporaryName = ".tallyboot-new";
constexpr size_t kPieceBytes = size_t{1024} * 1024;
constexpr size_t kMaxTextBytes = size_t{256} * 1024 * 1024;

Facts facts_of(const Path& path) {
  struct stat facts {};
  if (::lstat(path.c_str(), &facts) == 0) return facts;
  if (errno != ENOENT && errno != ENAMETOOLONG) throw_errno("cannot examine", path);
  return std::nullopt;
}

bool is_directory(const Facts& facts) {
  return facts && S_ISDIR(facts->st_mode);
}

bool is_same_time(const timespec& one, const timespec& other) {
  return one.tv_sec == other.tv_sec && one.tv_nsec == other.tv_nsec;
}

Descriptor open_file(const Path& path, int flags) {
  return require(Descriptor::open(path, flags | O_NOFOLLOW, S_IRUSR | S_IWUSR),
                 "cannot open " + path.string());
}

bool have_same_bytes(const Path& one, const Path& other) {
  const std::array files{open_file(one, O_RDONLY), open_file(other, O_RDONLY)};
  while (true) {
    const std::string piece = require(files[0].read(kPieceBytes), "cannot read " + one.string());
    if (piece != require(files[1].read(kPieceBytes), "cannot read " + other.string())) return false;
    if (piece.empty()) return true;
  }
}

bool are_alike(const Path& one, const struct stat& a, const Path& other, const struct stat& b,
               Likeness likeness) {
  if (a.st_mode != b.st_mode || a.st_uid != b.st_uid || a.st_gid != b.st_gid || a.st_rdev != b.st_rdev)
    return false;
  // A snapshot keeps each inode's number and times, so nearly every file is decided here.
  if (a.st_ino == b.st_ino && a.st_size == b.st_size && is_same_time(a.st_ctim, b.st_ctim)) return true;
  if (attributes_of(one) != attributes_of(other)) return false;
  if (S_ISLNK(a.st_mode)) return fs::read_symlink(one) == fs::read_symlink(other);
  if (!S_ISREG(a.st_mode)) return true;
  const bool time_counts = likeness != Likeness::Contents || a.st_size > static_cast<off_t>(kPieceBytes);
  if (a.st_size != b.st_size || (time_counts && !is_same_time(a.st_mtim, b.st_mtim))) return false;
  return likeness == Likeness::SizeAndTime || have_same_bytes(one, other);
}

class Comparison {
 public:
  Comparison(const Path& one, const Path& other, Likeness likeness, const Paths& skipped)
      : trees_{one, other}, likeness_(likeness), skipped_(skipped) {
    for (size_t side = 0; side < 2; ++side) devices_[side] = facts_of(trees_[side]).value().st_dev;
  }

  void compare(const Path& path, const std::array<Facts, 2>& facts) {
    if ((!facts[0] && !facts[1]) || skipped_.contains(path)) return;
    std::set<std::string> names;
    for (size_t side = 0; side < 2; ++side) {
      if (!is_directory(facts[side])) continue;
      if (facts[side]->st_dev != devices_[side]) return;
      for (const auto& item : fs::directory_iterator(trees_[side] / path))
        names.insert(item.path().filename());
    }
    if (!facts[0] || !facts[1] ||
        !are_alike(trees_[0] / path, *facts[0], trees_[1] / path, *facts[1], likeness_))
      found.insert(path);
    for (const std::string& name : names) {
      const Path child = path / name;
      const auto facts_in = [&](size_t side) {
        return is_directory(facts[side]) ? facts_of(trees_[side] / child) : std::nullopt;
      };
      compare(child, {facts_in(0), facts_in(1)});
    }
  }

  Paths found;

 private:
  std::array<Path, 2> trees_;
  std::array<dev_t, 2> devices_{};
  Likeness likeness_;
  const Paths& skipped_;
};

void copy_bytes(const Path& from, const Path& to) {
  const Descriptor source = open_file(from, O_RDONLY);
  const Descriptor copy = open_file(to, O_WRONLY | O_CREAT | O_EXCL);
  if (::ioctl(copy.get(), FICLONE, source.get()) == 0) return;
  while (checked_call(::sendfile(copy.get(), source.get(), nullptr, kPieceBytes), "cannot write", to) > 0) {
  }
}

class Copier {
 public:
  Copier(Path from, Path to) : from_(std::move(from)), to_(std::move(to)) {}

  void remove(const Path& path) const {
    if (!examine(to_, path)) return;
    const Path target = to_ / path;
    if (::remove(target.c_str()) != 0 && errno != ENOTEMPTY) throw_errno("cannot remove", target);
  }

  void put(const Path& path, const struct stat& facts) {
    const Path parent = path.parent_path();
    if (!parent.empty() && !is_directory(examine(to_, parent))) put(parent, examine(from_, parent).value());
    const Path source = from_ / path;
    const Path target = to_ / path;
    const Facts present = facts_of(target);
    if (present && is_directory(present) != is_directory(facts)) clear_away(target);
    if (S_ISDIR(facts.st_mode) && is_directory(present)) return copy_attributes(source, facts, target);

    const Path temporary = target.parent_path() / kTemporaryName;
    fs::remove(temporary);
    create(source, facts, temporary);
    fs::rename(temporary, target);
    if (S_ISREG(facts.st_mode) && facts.st_nlink > 1) hard_links_.emplace(facts.st_ino, target);
  }

 private:
  void create(const Path& source, const struct stat& facts, const Path& copy) const {
    if (const auto twin = hard_links_.find(facts.st_ino); twin != hard_links_.end())
      return fs::create_hard_link(twin->second, copy);
    if (S_ISREG(facts.st_mode)) {
      copy_bytes(source, copy);
    } else if (S_ISLNK(facts.st_mode)) {
      fs::copy_symlink(source, copy);
    } else if (S_ISDIR(facts.st_mode)) {
      checked_call(::mkdir(copy.c_str(), S_IRWXU), "cannot create", copy);
    } else {
      checked_call(::mknod(copy.c_str(), facts.st_mode, facts.st_rdev), "cannot create", copy);
    }
    copy_attributes(source, facts, copy);
    const std::array times{facts.st_atim, facts.st_mtim};
    checked_call(::utimensat(AT_FDCWD, copy.c_str(), times.data(), AT_SYMLINK_NOFOLLOW),
                 "cannot set the time of", copy);
  }

  // A nested subvolume is in no snapshot, so it stays, and its removal fails.
  void clear_away(const Path& path) const {
    const Facts facts = facts_of(path);
    if (is_directory(facts) && facts->st_dev == facts_of(to_).value().st_dev) {
      for (const Path& item : list_directory(path)) clear_away(item);
    }
    fs::remove(path);
  }

  Path from_;
  Path to_;
  std::map<ino_t, Path> hard_links_;
};

}  // namespace

Attributes attributes_of(const Path& path) {
  std::array<char, XATTR_SIZE_MAX> buffer;
  const ssize_t length = ::llistxattr(path.c_str(), buffer.data(), buffer.size());
  if (length < 0 && errno == ENOTSUP) return {};
  const std::string names(buffer.data(), checked_call(length, "cannot read the attributes of", path));
  Attributes attributes;
  for (const std::string_view name : split(names, '\0')) {
    if (name.empty()) continue;
    const ssize_t size = ::lgetxattr(path.c_str(), name.data(), buffer.data(), buffer.size());
    attributes.emplace(name,
                       std::string(buffer.data(), checked_call(size, "cannot read the attributes of", path)));
  }
  return attributes;
}

// The order matters: a new owner clears the set-user-ID bit and the file's capabilities.
void copy_attributes(const Path& from, const struct stat& facts, const Path& to) {
  checked_call(::lchown(to.c_str(), facts.st_uid, facts.st_gid), "cannot set the owner of", to);
  const Attributes wanted = attributes_of(from);
  for (const auto& [name, value] : attributes_of(to)) {
    // SELinux lets nobody remove a label.
    if (!wanted.contains(name) && name != "security.selinux")
      checked_call(::lremovexattr(to.c_str(), name.c_str()), "cannot remove an attribute of", to);
  }
  for (const auto& [name, value] : wanted) {
    if (::lsetxattr(to.c_str(), name.c_str(), value.data(), value.size(), 0) != 0 && errno != ENOTSUP)
      throw_errno("cannot set an attribute of", to);
  }
  if (!S_ISLNK(facts.st_mode))
    checked_call(::chmod(to.c_str(), facts.st_mode & ALLPERMS), "cannot set the mode of", to);
}

bool is_within(const Path& path, const Path& directory) {
  return std::mismatch(path.begin(), path.end(), directory.begin(), directory.end()).second ==
         directory.end();
}

bool is_within_any(const Path& path, const Paths& directories) {
  return std::any_of(directories.begin(), directories.end(),
                     [&](const Path& directory) { return is_within(path, directory); });
}

std::optional<struct stat> examine(const Path& tree, const Path& path) {
  Path reached = tree;
  Facts facts = facts_of(tree);
  for (const Path& name : path) {
    if (!is_directory(facts) || name == ".." || name.is_absolute()) return std::nullopt;
    facts = facts_of(reached /= name);
  }
  return facts;
}

std::optional<std::string> read_text(const Path& tree, const Path& path) {
  const Facts facts = examine(tree, path);
  return facts && S_ISREG(facts->st_mode) ? read_file(tree / path, kMaxTextBytes) : std::nullopt;
}

bool differs(const Path& one, const Path& other, const Path& path, Likeness likeness) {
  const Facts a = examine(one, path);
  const Facts b = examine(other, path);
  return a && b ? !are_alike(one / path, *a, other / path, *b, likeness) : a || b;
}

Paths find_differences(const Path& one, const Path& other, const Paths& tops, Likeness likeness,
                       const Paths& skipped) {
  Comparison comparison(one, other, likeness, skipped);
  for (const Path& top : tops) comparison.compare(top, {examine(one, top), examine(other, top)});
  comparison.found.erase(Path());
  return std::move(comparison.found);
}

void copy_paths(const Path& from, const Path& to, const Paths& paths) {
  Copier copier(from, to);
  // The removals come first, since they make room.
  for (auto path = paths.rbegin(); path != paths.rend(); ++path) {
    if (!examine(from, *path)) copier.remove(*path);
  }
  for (const Path& path : paths) {
    if (const Facts facts = examine(from, path)) copier.put(path, *facts);
  }
}

void replace_text(const Path& tree, const Path& path, std::string_view text, const Path& model) {
  const Path temporary = tree / path.parent_path() / kTemporaryName;
  fs::remove(temporary);
  const Descriptor file = open_file(temporary, O_WRONLY | O_CREAT | O_EXCL);
  require(file.write(text), "cannot write " + temporary.string());
  copy_attributes(model / path, examine(model, path).value(), temporary);
  require(file.sync(), "cannot write " + temporary.string());
  fs::rename(temporary, tree / path);
}

void sync_tree(const Path& tree) {
  checked_call(::syncfs(open_file(tree, O_RDONLY | O_DIRECTORY).get()), "cannot sync", tree);
}

}  // namespace tally
