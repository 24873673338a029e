#include "userspace/files/tree_copy.hpp"

#include <fcntl.h>
#include <linux/fs.h>
#include <sys/ioctl.h>
#include <sys/sendfile.h>
#include <sys/xattr.h>
#include <unistd.h>

#include <array>

#include "userspace/base/descriptor.hpp"

namespace tally {
namespace {

namespace fs = std::filesystem;

constexpr const char* kTemporaryName = ".tallyboot-new";
constexpr const char* kSetAsideSuffix = ".tallyboot-kept";

// Calls `visit` with the start and the end of each part of the file that is no hole.
void for_each_extent(const Descriptor& file, const Path& path,
                     const std::function<void(off_t, off_t)>& visit) {
  off_t end = 0;
  for (off_t start = 0; (start = ::lseek(file.get(), end, SEEK_DATA)) >= 0;) {
    end = checked_call(::lseek(file.get(), start, SEEK_HOLE), "cannot read", path);
    visit(start, end);
  }
  if (errno != ENXIO) throw_errno("cannot read", path);
}

void copy_bytes(const Path& from, const struct stat& facts, const Path& to) {
  const Descriptor source = open_without_link(from, O_RDONLY);
  const Descriptor copy = open_without_link(to, O_WRONLY | O_CREAT | O_EXCL);
  if (::ioctl(copy.get(), FICLONE, source.get()) == 0) return;
  off_t copied = 0;
  for_each_extent(source, from, [&](off_t start, off_t end) {
    copied = checked_call(::lseek(copy.get(), start, SEEK_SET), "cannot write", to);
    while (copied < end &&
           checked_call(::sendfile(copy.get(), source.get(), &copied, static_cast<size_t>(end - copied)),
                        "cannot write", to) > 0) {
    }
  });
  if (copied < facts.st_size) checked_call(::ftruncate(copy.get(), facts.st_size), "cannot write", to);
}

class Copier {
 public:
  Copier(Path from, Path to) : from_(std::move(from)), to_(std::move(to)) {}

  // `run` runs the work for one path.
  void copy(const Paths& paths, const std::function<void(const Path&, const std::function<void()>&)>& run) {
    // The removals come first, since they make room.
    for (auto path = paths.rbegin(); path != paths.rend(); ++path) {
      if (!examine(from_, *path)) run(*path, [&] { remove(*path); });
    }
    for (const Path& path : paths) {
      if (examine(from_, path)) run(path, [&] { put(path, path); });
    }
  }

  void put(const Path& path, const Path& new_path) {
    if (const Path parent = new_path.parent_path(); !parent.empty() && !is_directory_in(to_, parent))
      put(path.parent_path(), parent);
    const Path source = from_ / path;
    const Path target = to_ / new_path;
    const struct stat facts = examine(from_, path).value();
    const bool meets_directory = is_directory_in(to_, new_path);
    if (S_ISDIR(facts.st_mode) && meets_directory) return copy_attributes(source, facts, target);

    const Path temporary = target.parent_path() / kTemporaryName;
    fs::remove(temporary);
    try {
      create(path, facts, temporary);
      if (meets_directory) make_way(target);
      if (S_ISDIR(facts.st_mode)) fs::remove(target);
      fs::rename(temporary, target);
    } catch (const std::exception&) {
      std::error_code ignored;
      fs::remove(temporary, ignored);
      throw;
    }
    if (!S_ISDIR(facts.st_mode) && facts.st_nlink > 1) hard_links_.emplace(facts.st_ino, target);
  }

  // This removes a directory whose place something else needs.
  std::function<void(const Path&)> make_way = [this](const Path& directory) { clear_away(directory); };
  std::function<bool(const Path&)> keeps_time = [](const Path&) { return true; };

 private:
  void remove(const Path& path) const {
    if (!examine(to_, path)) return;
    const Path target = to_ / path;
    if (::remove(target.c_str()) != 0 && errno != ENOTEMPTY) throw_errno("cannot remove", target);
  }

  void create(const Path& path, const struct stat& facts, const Path& copy) const {
    const Path source = from_ / path;
    if (const auto twin = hard_links_.find(facts.st_ino); twin != hard_links_.end())
      return fs::create_hard_link(twin->second, copy);
    if (S_ISREG(facts.st_mode)) {
      copy_bytes(source, facts, copy);
    } else if (S_ISLNK(facts.st_mode)) {
      fs::copy_symlink(source, copy);
    } else if (S_ISDIR(facts.st_mode)) {
      checked_call(::mkdir(copy.c_str(), S_IRWXU), "cannot create", copy);
    } else {
      checked_call(::mknod(copy.c_str(), facts.st_mode, facts.st_rdev), "cannot create", copy);
    }
    copy_attributes(source, facts, copy);
    const std::array times{facts.st_atim, keeps_time(path) ? facts.st_mtim : now_};
    checked_call(::utimensat(AT_FDCWD, copy.c_str(), times.data(), AT_SYMLINK_NOFOLLOW),
                 "cannot set the time of", copy);
  }

  // A mount or a nested subvolume stays, and its removal fails.
  void clear_away(const Path& path) const {
    if (is_directory_in(path, "") && examine(path, "")->st_dev == examine(to_, "").value().st_dev &&
        !is_mount_point(path)) {
      for (const Path& item : list_directory(path)) clear_away(item);
    }
    fs::remove(path);
  }

  static timespec present_time() {
    timespec time{};
    ::clock_gettime(CLOCK_REALTIME, &time);
    return time;
  }

  Path from_;
  Path to_;
  // With one time for all, no compiled file is older than its source.
  timespec now_ = present_time();
  std::map<ino_t, Path> hard_links_;
};

}  // namespace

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

uint64_t bytes_of_copy(const Path& file, const struct stat& facts) {
  const bool may_have_holes = S_ISREG(facts.st_mode) && facts.st_blocks * S_BLKSIZE < facts.st_size;
  // Its writer may be running, and may have removed it by now.
  const auto opened = may_have_holes ? Descriptor::open(file, O_RDONLY | O_NOFOLLOW) : Failure{};
  if (!opened) return static_cast<uint64_t>(facts.st_size);
  off_t bytes = 0;
  for_each_extent(*opened, file, [&](off_t start, off_t end) { bytes += end - start; });
  return static_cast<uint64_t>(bytes);
}

void copy_paths(const Path& from, const Path& to, const Paths& paths) {
  Copier(from, to).copy(paths, [](const Path& /*path*/, const auto& work) { work(); });
}

void copy_tree(const Path& from, const Path& to, CompareBy compare_by, const Paths& skipped) {
  copy_paths(from, to, find_differences(from, to, {""}, compare_by, skipped));
}

void copy_item(const Path& from, const Path& path, const Path& to, const Path& new_path) {
  Copier(from, to).put(path, new_path);
}

void attempt(const Path& path, Leftovers& leftovers, const std::function<void()>& work) {
  try {
    work();
  } catch (const std::runtime_error& exception) {
    // The whole message names the path as this program sees it, which may be from an initramfs.
    const Error error = Error::from(exception);
    leftovers.emplace(path, Error(error.code(), error.cause()));
  }
}

Leftovers put_paths_back(const Path& from, const Path& to, const Paths& paths,
                         const std::function<bool(const Path&)>& keeps_time) {
  Leftovers leftovers;
  Copier copier(from, to);
  copier.keeps_time = keeps_time;
  copier.make_way = [&](const Path& directory) {
    if (fs::is_empty(directory)) return static_cast<void>(fs::remove(directory));
    Path aside = directory;
    while (examine(aside, "")) aside += kSetAsideSuffix;
    fs::rename(directory, aside);
    leftovers.emplace(aside.lexically_relative(to),
                      Error("it holds the files of a directory that had to go"));
  };
  copier.copy(paths, [&](const Path& path, const auto& work) { attempt(path, leftovers, work); });
  return leftovers;
}

void replace_text(const Path& tree, const Path& path, std::string_view text, const Path& model) {
  const Path temporary = tree / path.parent_path() / kTemporaryName;
  fs::remove(temporary);
  const Descriptor file = open_without_link(temporary, O_WRONLY | O_CREAT | O_EXCL);
  try {
    require(file.write(text), "cannot write", temporary);
    copy_attributes(model / path, examine(model, path).value(), temporary);
    require(file.sync(), "cannot write", temporary);
    fs::rename(temporary, tree / path);
  } catch (const std::exception&) {
    fs::remove(temporary);
    throw;
  }
}

}  // namespace tally
