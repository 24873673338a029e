#include "efi/firmware/initrd.hpp"

#include <algorithm>

#include "efi/firmware/tpm.hpp"
#include "shared/text.hpp"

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

Status Initrd::offer(const Entry& entry) {
  auto layout = InitrdLayout::of(entry, volume_);
  if (!layout) return layout.failure();
  layout_ = std::move(*layout);
  if (layout_.size == 0) return Done{};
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
  const bool fits = buffer != nullptr && *size >= initrd.layout_.size;
  *size = initrd.layout_.size;
  return fits ? initrd.fill({static_cast<char*>(buffer), initrd.layout_.size}) : EFI_BUFFER_TOO_SMALL;
}

EFI_STATUS Initrd::fill(std::span<char> buffer) {
  size_t filled = 0;
  for (const InitrdLayout::Piece& piece : layout_.pieces) {
    std::fill_n(buffer.data() + filled, piece.offset - filled, '\0');
    filled = piece.offset + piece.size;
    if (piece.text.copy(buffer.data() + piece.offset, piece.size) > 0) continue;
    if (const Status read = volume_.read_into(piece.file.path, buffer.subspan(piece.offset, piece.size));
        !read) {
      read_failure_ = file_failure(piece.file.key, piece.file.path, read.failure());
      return EFI_DEVICE_ERROR;
    }
  }
  // These are the very bytes that the kernel gets. As with the options, a full event log stops no boot.
  for (const InitrdLayout::Archive& archive : layout_.archives) {
    const Status measured =
        Tpm(firmware_).measure_archive(*archive.kind, {buffer.data() + archive.offset, archive.size});
    if (!measured) firmware_.print(concat({"cannot measure the extras: ", measured.cause(), "\r\n"}));
  }
  return EFI_SUCCESS;
}

}  // namespace tally
