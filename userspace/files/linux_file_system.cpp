#include "userspace/files/linux_file_system.hpp"

#include <fcntl.h>
#include <sys/stat.h>
#include <sys/statvfs.h>
#include <unistd.h>

#include "userspace/base/descriptor.hpp"
#include "userspace/files/checked_write.hpp"
#include "userspace/files/tree_copy.hpp"

namespace tally {

std::optional<uint64_t> LinuxFileSystem::size_of(const Path& path) {
  struct stat facts {};
  const int result = ::stat(path.c_str(), &facts);
  if (result != 0 && (errno == ENOENT || errno == ENOTDIR)) return std::nullopt;
  checked_call(result, "cannot examine", path);
  if (!S_ISBLK(facts.st_mode)) return facts.st_size;
  const Descriptor device = require(Descriptor::open(path, O_RDONLY), "cannot open", path);
  return checked_call(::lseek(device.get(), 0, SEEK_END), "cannot measure", path);
}

std::vector<Path> LinuxFileSystem::list(const Path& directory) {
  return list_directory(directory);
}

void LinuxFileSystem::read(const Path& path, Range range, const Sink& sink) {
  constexpr size_t kPieceBytes = size_t{256} * 1024;
  const Descriptor file = require(Descriptor::open(path, O_RDONLY), "cannot read", path);
  ::posix_fadvise(file.get(), 0, 0, POSIX_FADV_SEQUENTIAL);
  const auto piece = std::make_unique_for_overwrite<char[]>(std::min(kPieceBytes, range.length));
  while (range.length > 0) {
    const ssize_t result = ::pread(file.get(), piece.get(), std::min(kPieceBytes, range.length),
                                   static_cast<off_t>(range.offset));
    const auto size = static_cast<size_t>(checked_call(result, "cannot read", path));
    if (size == 0) return;
    sink({piece.get(), size});
    range = {range.offset + size, range.length - size};
  }
}

void LinuxFileSystem::read_back(const Path& path, const Sink& sink) {
  const Descriptor file = require(Descriptor::open(path, O_RDONLY), "cannot read", path);
  require(file.sync(), "cannot write", path);
  ::posix_fadvise(file.get(), 0, 0, POSIX_FADV_DONTNEED);
  read(path, {}, sink);
}

uint64_t LinuxFileSystem::bytes_below(const Path& directory) {
  constexpr uint64_t kBlockBytes = 4096;
  uint64_t bytes = 0;
  for (const Path& item : list(directory)) {
    struct stat facts {};
    // Its writer may be running, and may have removed it by now.
    if (::lstat(item.c_str(), &facts) != 0) continue;
    bytes += (bytes_of_copy(item, facts) / kBlockBytes + 1) * kBlockBytes;
    if (S_ISDIR(facts.st_mode) && !is_mount_point(item)) bytes += bytes_below(item);
  }
  return bytes;
}

Boundaries LinuxFileSystem::boundaries_below(const Path& directory) {
  Boundaries found;
  for (const Path& item : list(directory)) {
    const auto facts = examine(item, "");
    if (is_mount_point(item)) {
      found[item.filename()] = Boundary::Mount;
    } else if (facts && S_ISDIR(facts->st_mode) && facts->st_dev != space(directory).volume) {
      found[item.filename()] = Boundary::Subvolume;
    } else if (facts && S_ISDIR(facts->st_mode)) {
      for (const auto& [path, boundary] : boundaries_below(item)) found[item.filename() / path] = boundary;
    }
  }
  return found;
}

Space LinuxFileSystem::space(const Path& path) {
  if (!exists(path) && path.has_relative_path()) return space(path.parent_path());
  struct stat facts {};
  struct statvfs volume {};
  checked_call(::stat(path.c_str(), &facts), "cannot examine", path);
  checked_call(::statvfs(path.c_str(), &volume), "cannot examine", path);
  return {facts.st_dev, volume.f_bavail * volume.f_frsize};
}

void LinuxFileSystem::write(const Path& path, const Placement& placement, const Stream& stream,
                            const Sink& read_back) {
  const bool is_file = placement.mode == Placement::Mode::File;
  const auto offset = static_cast<off_t>(placement.offset);
  // Nobody else may open a private file while it is being written.
  const auto opened = Descriptor::open(path, O_RDWR | (is_file ? O_CREAT | O_NOFOLLOW : O_EXCL),
                                       (placement.permissions & 0644) | 0600);
  if (!opened) {
    const bool is_busy = opened.failure().kind == Failure::Kind::Busy;
    throw Error("cannot write", path,
                {opened.cause() + (is_busy ? "; unmount it" : ""), opened.failure().kind});
  }
  const Descriptor& file = *opened;
  if (is_file) checked_call(::ftruncate(file.get(), offset), "cannot write", path);
  if (read_back) {
    write_and_read_back(file, path, placement, stream, read_back);
  } else {
    checked_call(::lseek(file.get(), offset, SEEK_SET), "cannot write", path);
    stream([&](std::string_view piece) { require(file.write(piece), "cannot write", path); });
  }
  // The permissions are set last, since a write clears the set-user-ID bit. FAT has none, and refuses most.
  if (is_file && ::fchmod(file.get(), placement.permissions) != 0 &&
      placement.permissions != Placement().permissions)
    throw Error("cannot write", path, errno_failure());
}

void LinuxFileSystem::make_directory(const Path& path, uint32_t permissions) {
  checked_call(::mkdir(path.c_str(), permissions), "cannot create", path);
  // The caller's umask must not hide a service's files from the user that it runs as.
  if (::chmod(path.c_str(), permissions) != 0 && errno != EPERM) throw_errno("cannot create", path);
}

void LinuxFileSystem::make_private(const Path& directory) {
  namespace fs = std::filesystem;
  if (fs::status(directory).permissions() == fs::perms::owner_all) return;
  // FAT has no permissions.
  if (::chmod(directory.c_str(), S_IRWXU) != 0 && errno != EPERM) throw_errno("cannot protect", directory);
}

void LinuxFileSystem::make_link(const Path& path, const Path& target) {
  checked_call(::symlink(target.c_str(), path.c_str()), "cannot create", path);
}

void LinuxFileSystem::copy_items(const Path& from, const Path& to) {
  copy_tree(std::filesystem::canonical(from), to, CompareBy::SizeAndTime);
  sync_tree(to);
}

void LinuxFileSystem::copy_owner(const Path& from, const Path& to) {
  copy_attributes(from / ".", examine(from / ".", "").value(), to / ".");
}

void LinuxFileSystem::copy_access(const Path& from, const Path& to, uint32_t mask) {
  const Path model = std::filesystem::canonical(from);
  struct stat facts = examine(model, "").value();
  facts.st_mode &= S_IFMT | mask;
  copy_attributes(model, facts, to);
}

void LinuxFileSystem::rename(const Path& from, const Path& to) {
  checked_call(::rename(from.c_str(), to.c_str()), "cannot create", to);
}

void LinuxFileSystem::remove(const Path& path) {
  std::error_code error;
  const bool is_directory = std::filesystem::is_directory(std::filesystem::symlink_status(path, error));
  for (const auto& [item, boundary] : is_directory ? boundaries_below(path) : Boundaries()) {
    if (boundary == Boundary::Mount)
      throw Error(
          format_text("cannot remove {}, where {} is mounted; unmount it", path.native(), item.native()));
  }
  std::filesystem::remove_all(path, error);
  if (error) throw Error("cannot remove", path, errno_failure(error.value()));
}

void LinuxFileSystem::sync(const Path& path) {
  const Status synced = sync_path(path);
  // A read-only file system, such as squashfs, has nothing to sync and says so.
  if (!synced && synced.failure().kind != Failure::Kind::Unsupported) require(synced, "cannot sync", path);
}

void LinuxFileSystem::sync_all() {
  ::sync();
}

}  // namespace tally
