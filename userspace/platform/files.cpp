#include "userspace/platform/files.hpp"

#include <fcntl.h>
#include <unistd.h>

#include <algorithm>
#include <array>
#include <cstdlib>

#include "shared/settings.hpp"
#include "shared/version.hpp"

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
  std::string bytes = require(file ? file->read(limit + 1) : file.failure(), "cannot read " + path.string());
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
  if (error && error.value() != ENOENT)
    throw Error("cannot list " + directory.string(), errno_failure(error.value()));
  std::sort(paths.begin(), paths.end());
  return paths;
}

std::string environment(const char* name) {
  const char* value = std::getenv(name);
  return value == nullptr ? "" : value;
}

std::string kernel_command_line() {
  constexpr size_t kMaxCommandLineBytes = size_t{64} * 1024;
  return replace_all(read_file("/proc/cmdline", kMaxCommandLineBytes).value_or(""), '\n', ' ');
}

std::string boot_devicetree() {
  // Linux accepts none that is larger.
  constexpr size_t kMaxDevicetreeBytes = size_t{2} * 1024 * 1024;
  const auto file = Descriptor::open("/sys/firmware/fdt", O_RDONLY);
  const auto tree = file ? file->read(kMaxDevicetreeBytes) : file.failure();
  return tree ? *tree : "";
}

// The generator makes the same checks.
bool was_started_by_kexec() {
  // In x86's boot protocol, kexec is loader 0xD0.
  if (file_holds("/proc/sys/kernel/bootloader_type", "208\n")) return true;
  const std::string tree = boot_devicetree();
  if (contains(tree, "linux,booted-from-kexec")) return true;

  // kexec_load leaves no such mark. It names the initrd in the devicetree, which the EFI stub has not done
  // since Linux 6.1. Some boards' trees name an empty one. Under ACPI, the tree is not unpacked.
  const auto small_file = [](const Path& path) { return read_file(path, kMaxSettingsBytes).value_or(""); };
  if (!contains(tree, "linux,initrd-start") ||
      std::is_lt(compare_versions(small_file("/proc/sys/kernel/osrelease"), "6.1")))
    return false;
  const Path chosen = "/sys/firmware/devicetree/base/chosen";
  return !std::filesystem::exists(chosen) ||
         small_file(chosen / "linux,initrd-start") != small_file(chosen / "linux,initrd-end");
}

}  // namespace tally
