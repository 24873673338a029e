#include "userspace/linux/efivarfs.hpp"

#include <fcntl.h>
#include <linux/fs.h>
#include <linux/magic.h>
#include <sys/ioctl.h>
#include <sys/statvfs.h>
#include <sys/vfs.h>
#include <unistd.h>

#include "shared/bytes.hpp"
#include "userspace/base/descriptor.hpp"
#include "userspace/linux/running_kernel.hpp"

namespace tally {
namespace {

constexpr size_t kAttributeBytes = 4;
constexpr size_t kMaxVariableBytes = size_t{1024} * 1024;

// The kernel marks variables immutable to guard them from `rm -r`. If this fails, so will the write.
void allow_changes(const Path& path) {
  const auto file = Descriptor::open(path, O_RDONLY);
  int flags = 0;
  if (!file || ::ioctl(file->get(), FS_IOC_GETFLAGS, &flags) != 0) return;
  flags &= ~FS_IMMUTABLE_FL;
  ::ioctl(file->get(), FS_IOC_SETFLAGS, &flags);
}

}  // namespace

bool Efivarfs::is_available() const {
  return ::access(directory_.c_str(), F_OK) == 0;
}

bool Efivarfs::loses_writes() const {
  // U-Boot has this variable if it keeps Linux's writes in memory.
  if (::access((directory_ / "RTStorageVolatile-b2ac5fc9-92b7-4acd-aeac-11e818c3130c").c_str(), F_OK) == 0)
    return true;
  struct statfs facts {};
  if (::statfs(directory_.c_str(), &facts) != 0 || facts.f_type != EFIVARFS_MAGIC) return false;
  // Linux mounts them read-only where the firmware cannot write. On a PC, only an administrator does so. The
  // loader uses its files under every U-Boot, even where a driver lets Linux write.
  const std::string tree = boot_devicetree();
  return contains(tree, "u-boot,version") || (!tree.empty() && (facts.f_flags & ST_RDONLY) != 0);
}

Path Efivarfs::path_of(const Variable& variable) const {
  return directory_ / format_text("{}-{}", variable.name, lower_case(guid_text(variable.guid())));
}

Result<std::string> Efivarfs::get(const Variable& variable) {
  const auto file = Descriptor::open(path_of(variable), O_RDONLY);
  auto bytes = file ? file->read(kMaxVariableBytes) : file.failure();
  if (!bytes) return bytes;
  // A write that the firmware refused leaves an empty file behind.
  if (bytes->size() <= kAttributeBytes) return errno_failure(ENOENT);
  return bytes->substr(kAttributeBytes);
}

Status Efivarfs::store(const Variable& variable, std::string_view bytes) {
  struct statfs facts {};
  if (::statfs(directory_.c_str(), &facts) != 0) {
    return Failure{
        format_text("{}: {}; is this a UEFI machine?", directory_.native(), errno_failure().cause)};
  }
  const bool is_firmware = facts.f_type == EFIVARFS_MAGIC;
  const Path path = path_of(variable);
  if (is_firmware) allow_changes(path);
  if (bytes.empty()) return ::unlink(path.c_str()) == 0 ? Status(Done{}) : errno_failure();

  // The firmware replaces the value in one write.
  const auto file = Descriptor::open(path, O_WRONLY | O_CREAT | (is_firmware ? 0 : O_TRUNC));
  return file ? file->write(format_text("{}{}", number_bytes(variable.attributes()), bytes)) : file.failure();
}

}  // namespace tally
