#include "userspace/files/directory_volume.hpp"

#include <fcntl.h>
#include <sys/stat.h>
#include <unistd.h>

#include "userspace/base/descriptor.hpp"

namespace tally {
namespace {

bool is_present(const Path& path) {
  return ::access(path.c_str(), F_OK) == 0;
}

Path child_in_any_case(const Path& directory, std::string_view name) {
  Path exact = directory / name;
  if (is_present(exact)) return exact;
  std::error_code ignored;
  for (const auto& item : std::filesystem::directory_iterator(directory, ignored)) {
    if (equal_any_case(item.path().filename().native(), name)) return item.path();
  }
  return exact;
}

}  // namespace

std::string DirectoryVolume::literal_path(std::string_view path) const {
  const bool is_plain = path.starts_with('/') && !contains(path, "/.") && !contains(path, "//");
  return is_plain ? format_text("{}{}", root_.native() == "/" ? "" : root_.c_str(), path) : "";
}

Path DirectoryVolume::resolve(std::string_view path) const {
  if (Path spelled = literal_path(path); is_present(spelled)) return spelled;
  Path found = root_;
  for (const Path& name : Path(format_text("/{}", path)).lexically_normal().relative_path())
    found = child_in_any_case(found, name.native());
  return found;
}

Result<std::vector<DirectoryItem>> DirectoryVolume::list(std::string_view directory) {
  std::error_code error;
  std::vector<DirectoryItem> items;
  for (const auto& item : std::filesystem::directory_iterator(resolve(directory), error)) {
    // A file that cannot be examined is still listed, so that reading it reports the cause.
    std::error_code ignored;
    items.push_back({item.path().filename(), item.is_directory(ignored)});
  }
  if (error) return errno_failure(error.value());
  return items;
}

Result<uint64_t> DirectoryVolume::size_of(std::string_view path) {
  struct stat facts {};
  if (::stat(literal_path(path).c_str(), &facts) != 0 && ::stat(resolve(path).c_str(), &facts) != 0)
    return errno_failure();
  return static_cast<uint64_t>(facts.st_size);
}

Result<std::string> DirectoryVolume::read(std::string_view path, uint64_t offset, size_t length) {
  auto file = Descriptor::open(literal_path(path), O_RDONLY);
  if (!file) file = Descriptor::open(resolve(path), O_RDONLY);
  if (!file) return file.failure();
  if (offset > 0 && ::lseek(file->get(), static_cast<off_t>(offset), SEEK_SET) < 0) return errno_failure();
  return file->read(length);
}

Status DirectoryVolume::write(std::string_view path, std::string_view bytes) {
  const Path target = resolve(path);
  const bool is_new = !is_present(target);
  const auto file = Descriptor::open(target, O_WRONLY | O_CREAT);
  if (!file) return file.failure();
  if (auto written = file->write(bytes); !written) return written;
  if (auto synced = file->sync(); !synced || !is_new) return synced;
  return sync_path(target.parent_path());
}

Status DirectoryVolume::rename(std::string_view from, std::string_view to) {
  const Path target = resolve(to);
  if (is_present(target)) return errno_failure(EEXIST);
  if (::rename(resolve(from).c_str(), target.c_str()) != 0) return errno_failure();
  // FAT keeps a file's size and first cluster in its directory entry, so the file needs a sync too.
  if (auto synced = sync_path(target); !synced) return synced;
  return sync_path(target.parent_path());
}

Status DirectoryVolume::remove(std::string_view path) {
  const Path target = resolve(path);
  if (::unlink(target.c_str()) != 0) return errno_failure();
  return sync_path(target.parent_path());
}

}  // namespace tally
