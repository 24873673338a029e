#include "userspace/files/tree.hpp"

#include <fcntl.h>
#include <sys/xattr.h>
#include <unistd.h>

#include <algorithm>
#include <array>

#include "userspace/base/descriptor.hpp"
#include "userspace/files/links.hpp"

namespace tally {
namespace {

namespace fs = std::filesystem;
using Facts = std::optional<struct stat>;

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

bool have_same_bytes(const Path& one, const Path& other) {
  const std::array files{open_without_link(one, O_RDONLY), open_without_link(other, O_RDONLY)};
  while (true) {
    const std::string piece = require(files[0].read(kPieceBytes), "cannot read", one);
    if (piece != require(files[1].read(kPieceBytes), "cannot read", other)) return false;
    if (piece.empty()) return true;
  }
}

bool are_alike(const Path& one, const struct stat& a, const Path& other, const struct stat& b,
               CompareBy compare_by) {
  if (a.st_mode != b.st_mode || a.st_uid != b.st_uid || a.st_gid != b.st_gid || a.st_rdev != b.st_rdev)
    return false;
  // A snapshot keeps each inode's number and times, so nearly every file is decided here.
  if (a.st_ino == b.st_ino && a.st_size == b.st_size && is_same_time(a.st_ctim, b.st_ctim)) return true;
  if (attributes_of(one) != attributes_of(other)) return false;
  if (S_ISLNK(a.st_mode)) return fs::read_symlink(one) == fs::read_symlink(other);
  if (!S_ISREG(a.st_mode)) return true;
  const bool time_counts = compare_by != CompareBy::Contents || a.st_size > static_cast<off_t>(kPieceBytes);
  if (a.st_size != b.st_size || (time_counts && !is_same_time(a.st_mtim, b.st_mtim))) return false;
  return compare_by == CompareBy::SizeAndTime || have_same_bytes(one, other);
}

class Comparison {
 public:
  Comparison(const Path& one, const Path& other, CompareBy compare_by, const Paths& skipped)
      : trees_{one, other}, compare_by_(compare_by), skipped_(skipped) {
    for (size_t side = 0; side < 2; ++side) devices_[side] = facts_of(trees_[side]).value().st_dev;
  }

  void compare(const Path& path, const std::array<Facts, 2>& facts) {
    if ((!facts[0] && !facts[1]) || skipped_.contains(path)) return;
    std::set<std::string> names;
    for (size_t side = 0; side < 2; ++side) {
      if (!is_directory(facts[side])) continue;
      if (facts[side]->st_dev != devices_[side] || (!path.empty() && is_mount_point(trees_[side] / path)))
        return;
      for (const auto& item : fs::directory_iterator(trees_[side] / path))
        names.insert(item.path().filename());
    }
    note_hard_links(path, facts);
    if (!facts[0] || !facts[1] ||
        !are_alike(trees_[0] / path, *facts[0], trees_[1] / path, *facts[1], compare_by_))
      found.insert(path);
    for (const std::string& name : names) {
      const Path child = path / name;
      const auto facts_in = [&](size_t side) {
        return is_directory(facts[side]) ? facts_of(trees_[side] / child) : std::nullopt;
      };
      compare(child, {facts_in(0), facts_in(1)});
    }
  }

  // The names of one file stay together: if one of them differs, or the other tree has them apart, all do.
  void add_hard_links() {
    for (size_t side = 0; side < 2; ++side) {
      for (const auto& [inode, names] : linked_[side]) {
        const auto is_found = [&](const Path& name) { return found.contains(name); };
        const Facts twin = examine(trees_[1 - side], *names.begin());
        const auto others = twin ? linked_[1 - side].find(twin->st_ino) : linked_[1 - side].end();
        const bool are_apart = others == linked_[1 - side].end() ? names.size() > 1 : others->second != names;
        if (are_apart || std::ranges::any_of(names, is_found)) found.insert(names.begin(), names.end());
      }
    }
  }

  Paths found;

 private:
  void note_hard_links(const Path& path, const std::array<Facts, 2>& facts) {
    for (size_t side = 0; side < 2; ++side) {
      if (facts[side] && !is_directory(facts[side]) && facts[side]->st_nlink > 1)
        linked_[side][facts[side]->st_ino].insert(path);
    }
  }

  std::array<Path, 2> trees_;
  std::array<std::map<ino_t, Paths>, 2> linked_;
  std::array<dev_t, 2> devices_{};
  CompareBy compare_by_;
  const Paths& skipped_;
};

}  // namespace

Descriptor open_without_link(const Path& path, int flags) {
  return require(Descriptor::open(path, flags | O_NOFOLLOW, S_IRUSR | S_IWUSR), "cannot open", path);
}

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

bool is_mount_point(const Path& path) {
  struct statx facts {};
  return ::statx(AT_FDCWD, path.c_str(), AT_SYMLINK_NOFOLLOW | AT_NO_AUTOMOUNT, 0, &facts) == 0 &&
         (facts.stx_attributes & STATX_ATTR_MOUNT_ROOT) != 0;
}

bool is_within(const Path& path, const Path& directory) {
  return std::mismatch(path.begin(), path.end(), directory.begin(), directory.end()).second ==
         directory.end();
}

bool is_within_any(const Path& path, const Paths& directories) {
  return std::any_of(directories.begin(), directories.end(),
                     [&](const Path& directory) { return is_within(path, directory); });
}

Paths paths_below(const Path& directory, const Paths& paths) {
  Paths below;
  for (const Path& path : paths) {
    if (is_within(path, directory)) below.insert(path.lexically_relative(directory));
  }
  return below;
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

bool is_directory_in(const Path& tree, const Path& path) {
  return is_directory(examine(tree, path));
}

Path resolve_in(const Path& tree, const Path& path) {
  const auto read_link = [&](const Path& step) -> std::optional<Path> {
    std::error_code error;
    Path target = fs::read_symlink(tree / step.relative_path(), error);
    return error ? std::nullopt : std::optional(std::move(target));
  };
  try {
    return follow_links("/" / path, read_link).relative_path();
  } catch (const Error&) {
    return path;
  }
}

std::optional<std::string> read_text(const Path& tree, const Path& path) {
  const Facts facts = examine(tree, path);
  return facts && S_ISREG(facts->st_mode) ? read_file(tree / path, kMaxTextBytes) : std::nullopt;
}

bool differs(const Path& one, const Path& other, const Path& path, CompareBy compare_by) {
  const Facts a = examine(one, path);
  const Facts b = examine(other, path);
  return a && b ? !are_alike(one / path, *a, other / path, *b, compare_by) : a || b;
}

Paths find_differences(const Path& one, const Path& other, const Paths& tops, CompareBy compare_by,
                       const Paths& skipped) {
  Comparison comparison(one, other, compare_by, skipped);
  for (const Path& top : tops) comparison.compare(top, {examine(one, top), examine(other, top)});
  comparison.add_hard_links();
  comparison.found.erase(Path());
  return std::move(comparison.found);
}

void sync_tree(const Path& tree) {
  checked_call(::syncfs(open_without_link(tree, O_RDONLY | O_DIRECTORY).get()), "cannot sync", tree);
}

}  // namespace tally
