#include "efi/firmware/shim.hpp"

#include "efi/firmware/device_path.hpp"

namespace tally {

// The firmware's own judge of images, from the Platform Initialization specification.
struct Security2 {
  EFI_STATUS(EFIAPI* authenticate)
  (const Security2* self, const EFI_DEVICE_PATH* path, void* image, UINTN size, BOOLEAN boot_policy);
};

TALLYBOOT_PROTOCOL(Security2, {0x94ab2f58, 0x1438, 0x4ef1, {0x91, 0x52, 0x18, 0x94, 0x1a, 0x3a, 0x0e, 0x68}});

// shim's private record of an image that it has loaded.
struct ShimLoadedImage;

TALLYBOOT_PROTOCOL(ShimLoadedImage,
                   {0x6e6baeb8, 0x7108, 0x4179, {0x94, 0x9d, 0xa3, 0x49, 0x34, 0x15, 0xec, 0x97}});

namespace {

constexpr EFI_GUID kShimImageLoader{
    0x1f492041, 0xfadb, 0x4e59, {0x9e, 0x57, 0x7c, 0xaf, 0xe7, 0x3a, 0x55, 0xab}};

// Puts an old shim's verdict in front of the firmware's, while it lives.
class ShimOverride {
 public:
  explicit ShimOverride(const Firmware& firmware) : shim_(firmware.locate<ShimLock>()) {
    if (shim_ == nullptr || !firmware.handles_with(kShimImageLoader).empty()) return;
    security_ = firmware.locate<Security2>();
    if (security_ == nullptr) return;
    original_ = *security_;
    security_->authenticate = authenticate;
    active = this;
  }
  ShimOverride(const ShimOverride&) = delete;
  ShimOverride& operator=(const ShimOverride&) = delete;
  ~ShimOverride() {
    if (security_ != nullptr) *security_ = original_;
    active = nullptr;
  }

 private:
  static EFIAPI EFI_STATUS authenticate(const Security2* self, const EFI_DEVICE_PATH* path, void* image,
                                        UINTN size, BOOLEAN boot_policy) {
    if (image != nullptr && size <= UINT32_MAX &&
        active->shim_->verify(image, static_cast<uint32_t>(size)) == EFI_SUCCESS) {
      return EFI_SUCCESS;
    }
    return active->original_.authenticate(self, path, image, size, boot_policy);
  }

  // The firmware's call carries no context.
  static const ShimOverride* active;

  ShimLock* shim_;
  Security2* security_ = nullptr;
  Security2 original_{};
};

const ShimOverride* ShimOverride::active = nullptr;

}  // namespace

void retain_shim(const Firmware& firmware) {
  if (firmware.locate<ShimLock>() == nullptr) return;
  std::u16string name = u"ShimRetainProtocol";
  EFI_GUID vendor = ProtocolGuid<ShimLock>::kValue;
  uint8_t yes = 1;
  if (firmware.runtime().SetVariable(wide(name), &vendor, EFI_VARIABLE_BOOTSERVICE_ACCESS, sizeof yes,
                                     &yes) != EFI_SUCCESS) {
    firmware.print("cannot ask shim to stay\r\n");
  }
}

EFI_STATUS load_verified_image(const Firmware& firmware, FileVolume& volume, std::string_view path,
                               EFI_HANDLE& image) {
  DevicePath location(firmware.open<EFI_DEVICE_PATH>(volume.device()));
  location.append_file(path);
  const ShimOverride trust(firmware);
  image = nullptr;
  const EFI_STATUS status =
      firmware.boot().LoadImage(FALSE, firmware.self, location.get(), nullptr, 0, &image);
  if (status != EFI_SUCCESS && status != EFI_SECURITY_VIOLATION) image = nullptr;
  return status;
}

bool was_loaded_by_shim(const Firmware& firmware, EFI_HANDLE image) {
  return firmware.open<ShimLoadedImage>(image) != nullptr;
}

}  // namespace tally
