#include "efi/firmware/devicetree.hpp"

#include "shared/entry.hpp"

namespace tally {

// Lets U-Boot add what only it knows, such as the memory and the serial numbers.
struct DevicetreeFixup {
  uint64_t revision;
  EFI_STATUS(EFIAPI* fix)(DevicetreeFixup* self, void* tree, UINTN* size, uint32_t flags);
};

TALLYBOOT_PROTOCOL(DevicetreeFixup,
                   {0xe617d64c, 0xfe08, 0x46da, {0xf4, 0xdc, 0xbb, 0xd5, 0x87, 0x0c, 0x73, 0x00}});

namespace {

constexpr std::string_view kMagic = "\xD0\x0D\xFE\xED";
constexpr uint64_t kTreeHeaderBytes = 40;
constexpr uint64_t kMaxTreeBytes = uint64_t{32} * 1024 * 1024;
constexpr uint32_t kApplyAndReserve = 0x3;

}  // namespace

Devicetree::~Devicetree() {
  // If the firmware keeps pointing to ours, it has to stay.
  if (memory_ != nullptr && (firmware_.table(kDevicetreeTable) != memory_ || publish(original_))) {
    firmware_.boot().FreePool(memory_);
  }
}

Status Devicetree::install(FileVolume& volume, std::string_view path) {
  const auto size = volume.size_of(path);
  Status ready = size ? load(volume, path, *size, *size) : size.failure();
  if (auto* fixup = firmware_.locate<DevicetreeFixup>(); fixup != nullptr && ready) {
    UINTN room = *size;
    EFI_STATUS status = fixup->fix(fixup, memory_, &room, kApplyAndReserve);
    if (status == EFI_BUFFER_TOO_SMALL && room > *size && load(volume, path, *size, room)) {
      status = fixup->fix(fixup, memory_, &room, kApplyAndReserve);
    }
    ready = to_status(status);
  }
  if (ready) ready = publish(memory_);
  return ready ? ready : file_failure("devicetree", path, ready.failure());
}

Status Devicetree::load(FileVolume& volume, std::string_view path, size_t size, size_t room) {
  if (size < kTreeHeaderBytes || size > kMaxTreeBytes)
    return Failure{"it is truncated, or larger than 32 MiB"};
  if (memory_ != nullptr) firmware_.boot().FreePool(std::exchange(memory_, nullptr));
  if (auto allocated = to_status(firmware_.boot().AllocatePool(EfiACPIReclaimMemory, room, &memory_));
      !allocated) {
    return allocated;
  }
  auto* bytes = static_cast<char*>(memory_);
  if (auto read = volume.read_into(path, {bytes, size}); !read) return read;
  if (!std::string_view(bytes, size).starts_with(kMagic)) return Failure{"it is no devicetree"};
  return Done{};
}

Status Devicetree::publish(const void* table) const {
  EFI_GUID guid = kDevicetreeTable;
  return to_status(firmware_.boot().InstallConfigurationTable(&guid, const_cast<void*>(table)));
}

}  // namespace tally
