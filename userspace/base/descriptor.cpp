#include "userspace/base/descriptor.hpp"

#include <fcntl.h>
#include <unistd.h>

#include <algorithm>
#include <array>
#include <cstdlib>

namespace tally {

Descriptor::~Descriptor() {
  if (number_ >= 0) ::close(number_);
}

Result<Descriptor> Descriptor::open(const Path& path, int flags, mode_t mode) {
  const int number = ::open(path.c_str(), flags | O_CLOEXEC | O_NONBLOCK | O_NOCTTY, mode);
  if (number < 0) return errno_failure();
  return Descriptor(number);
}

Result<std::string> Descriptor::read(size_t limit) const {
  std::string bytes;
  std::array<char, 16384> piece;
  while (bytes.size() < limit) {
    const ssize_t size = ::read(number_, piece.data(), std::min(piece.size(), limit - bytes.size()));
    if (size == 0) break;
    if (size < 0 && errno != EINTR) return errno_failure();
    if (size > 0) bytes.append(piece.data(), static_cast<size_t>(size));
  }
  return bytes;
}

Status Descriptor::write(std::string_view bytes) const {
  while (!bytes.empty()) {
    const ssize_t size = ::write(number_, bytes.data(), bytes.size());
    if (size < 0 && errno != EINTR) return errno_failure();
    if (size > 0) bytes.remove_prefix(static_cast<size_t>(size));
  }
  return Done{};
}

Status Descriptor::sync() const {
  if (::fsync(number_) != 0) return errno_failure();
  return Done{};
}

Status sync_path(const Path& path) {
  const auto file = Descriptor::open(path.empty() ? "." : path, O_RDONLY);
  return file ? file->sync() : file.failure();
}

std::optional<std::string> read_file(const Path& path, size_t limit) {
  const auto file = Descriptor::open(path, O_RDONLY);
  if (file.not_found()) return std::nullopt;
  std::string bytes = require(file ? file->read(limit + 1) : file.failure(), "cannot read", path);
  if (bytes.size() > limit) {
    throw Error(format_text("{}: is larger than {} KiB; shorten or remove it", path.native(), limit / 1024));
  }
  return bytes;
}

bool file_holds(const Path& path, std::string_view bytes) {
  const auto file = Descriptor::open(path, O_RDONLY);
  const auto contents = file ? file->read(bytes.size() + 1) : file.failure();
  return contents && *contents == bytes;
}

std::vector<Path> list_directory(const Path& directory) {
  std::error_code error;
  std::vector<Path> paths;
  for (const auto& item : std::filesystem::directory_iterator(directory, error)) paths.push_back(item.path());
  if (error && error.value() != ENOENT) throw Error("cannot list", directory, errno_failure(error.value()));
  std::sort(paths.begin(), paths.end());
  return paths;
}

std::string environment(const char* name) {
  const char* value = std::getenv(name);
  return value == nullptr ? "" : value;
}

}  // namespace tally
