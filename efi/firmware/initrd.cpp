#include "efi/firmware/initrd.hpp"

#include <algorithm>

#include "shared/entry.hpp"

namespace tally {
namespace {

// 5568e427-68fc-4f3d-ac74-ca555231cc68
constexpr std::string_view kLinuxInitrdMedia =
    "\x27\xE4\x68\x55\xFC\x68\x3D\x4F\xAC\x74\xCA\x55\x52\x31\xCC\x68";

}  // namespace

Initrd::Initrd(const Firmware& firmware, FileVolume& volume)
    : LoadFile2{serve}, firmware_(firmware), volume_(volume) {
  path_.append(MEDIA_DEVICE_PATH, MEDIA_VENDOR_DP, kLinuxInitrdMedia);
}

Initrd::~Initrd() {
  if (handle_ == nullptr) return;
  EFI_GUID guid = ProtocolGuid<LoadFile2>::kValue;
  EFI_GUID path_guid = ProtocolGuid<EFI_DEVICE_PATH>::kValue;
  LoadFile2* ours = this;
  if (displaced_ != nullptr) {
    firmware_.boot().ReinstallProtocolInterface(handle_, &guid, ours, displaced_);
  } else {
    firmware_.boot().UninstallProtocolInterface(handle_, &guid, ours);
    firmware_.boot().UninstallProtocolInterface(handle_, &path_guid, path_.get());
  }
}

Status Initrd::offer(std::span<const std::string> paths) {
  for (const std::string& path : paths) {
    const auto size = volume_.size_of(path);
    if (!size) return file_failure("initrd", path, size.failure());
    if (*size == 0) continue;
    // Each cpio archive starts on four bytes. Padding after the last would change the measured hash.
    const size_t offset = (size_ + 3) & ~size_t{3};
    pieces_.push_back({path, offset, *size});
    size_ = offset + *size;
  }
  if (size_ == 0) return Done{};
  const Status installed = install();
  return installed ? installed : Failure{"the firmware refused to offer the initrd: " + installed.cause()};
}

Status Initrd::install() {
  EFI_BOOT_SERVICES& boot = firmware_.boot();
  EFI_GUID guid = ProtocolGuid<LoadFile2>::kValue;
  EFI_GUID path_guid = ProtocolGuid<EFI_DEVICE_PATH>::kValue;
  LoadFile2* ours = this;
  EFI_DEVICE_PATH* nodes = path_.get();
  EFI_HANDLE earlier = nullptr;
  if (boot.LocateDevicePath(&guid, &nodes, &earlier) == EFI_SUCCESS && nodes != path_.get()) {
    displaced_ = firmware_.open<LoadFile2>(earlier);
    Status replaced = to_status(boot.ReinstallProtocolInterface(earlier, &guid, displaced_, ours));
    if (replaced) handle_ = earlier;
    return replaced;
  }
  const EFI_STATUS status =
      boot.InstallProtocolInterface(&handle_, &path_guid, EFI_NATIVE_INTERFACE, path_.get());
  if (status != EFI_SUCCESS) return to_failure(status);
  return to_status(boot.InstallProtocolInterface(&handle_, &guid, EFI_NATIVE_INTERFACE, ours));
}

EFIAPI EFI_STATUS Initrd::serve(LoadFile2* self, EFI_DEVICE_PATH* /*path*/, BOOLEAN boot_policy, UINTN* size,
                                void* buffer) {
  if (self == nullptr || size == nullptr) return EFI_INVALID_PARAMETER;
  if (boot_policy != FALSE) return EFI_UNSUPPORTED;
  auto& initrd = *static_cast<Initrd*>(self);
  const bool fits = buffer != nullptr && *size >= initrd.size_;
  *size = initrd.size_;
  return fits ? initrd.fill({static_cast<char*>(buffer), initrd.size_}) : EFI_BUFFER_TOO_SMALL;
}

EFI_STATUS Initrd::fill(std::span<char> buffer) {
  size_t filled = 0;
  for (const Piece& piece : pieces_) {
    std::fill_n(buffer.data() + filled, piece.offset - filled, '\0');
    if (const Status read = volume_.read_into(piece.path, buffer.subspan(piece.offset, piece.size)); !read) {
      read_failure_ = file_failure("initrd", piece.path, read.failure());
      return EFI_DEVICE_ERROR;
    }
    filled = piece.offset + piece.size;
  }
  return EFI_SUCCESS;
}

}  // namespace tally
