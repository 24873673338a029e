#include "efi/firmware/devicetree.hpp"

#include "shared/devicetree.hpp"
#include "shared/product.hpp"
#include "shared/text.hpp"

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

Result<std::string> read_tree(FileVolume& volume, std::string_view path) {
  const auto size = volume.size_of(path);
  if (size && (*size < kTreeHeaderBytes || *size > kMaxTreeBytes))
    return Failure{"it is truncated, or larger than 32 MiB"};
  auto bytes = volume.read(path, 0, kMaxTreeBytes);
  if (bytes && !bytes->starts_with(kMagic)) return Failure{"it is no devicetree"};
  return bytes;
}

}  // namespace

InstalledDevicetree::~InstalledDevicetree() {
  // If the firmware keeps pointing to ours, it has to stay.
  if (memory_ != nullptr && (firmware_.table(kDevicetreeTable) != memory_ || publish(original_))) {
    firmware_.boot().FreePool(memory_);
  }
}

Status InstalledDevicetree::install(FileVolume& volume, const Entry& entry) {
  if (entry.devicetree.empty() && entry.overlays.empty()) return Done{};
  const auto tree = assemble(volume, entry);
  if (!tree) return tree.failure();
  Status ready = place(*tree, tree->size());
  if (auto* fixup = firmware_.locate<DevicetreeFixup>(); fixup != nullptr && ready) {
    UINTN room = tree->size();
    EFI_STATUS status = fixup->fix(fixup, memory_, &room, kApplyAndReserve);
    if (status == EFI_BUFFER_TOO_SMALL && room > tree->size() && place(*tree, room)) {
      status = fixup->fix(fixup, memory_, &room, kApplyAndReserve);
    }
    ready = to_status(status);
  }
  if (ready) ready = publish(memory_);
  return ready ? ready : Failure{"the firmware refused the devicetree: " + ready.cause()};
}

Result<std::string> InstalledDevicetree::assemble(FileVolume& volume, const Entry& entry) const {
  const bool has_own = !entry.devicetree.empty();
  const size_t firmwares_bytes = read_cell(firmware_.table_bytes(kDevicetreeTable, kTreeHeaderBytes), 4);
  if (!has_own && firmwares_bytes == 0) return Failure{"the firmware has no devicetree for the overlays"};
  auto bytes = has_own ? read_tree(volume, entry.devicetree)
                       : std::string(firmware_.table_bytes(kDevicetreeTable, firmwares_bytes));
  if (!bytes) return file_failure("devicetree", entry.devicetree, bytes.failure());
  if (entry.overlays.empty()) return bytes;
  // No PC needs them, and each would pay for their code at every boot.
  if constexpr (TALLYBOOT_PE_MACHINE != 0xAA64) return Failure{"overlays are applied only on AArch64"};
  auto tree = Devicetree::parse(*bytes);
  if (!tree) return file_failure("devicetree", has_own ? entry.devicetree : "the firmware's", tree.failure());
  for (const std::string& path : entry.overlays) {
    const auto overlay = read_tree(volume, path);
    const Status applied = overlay ? tree->apply_overlay(*overlay) : overlay.failure();
    if (!applied) return Failure{concat({"cannot apply the overlay ", path, ": ", applied.cause()})};
  }
  return tree->flatten();
}

Status InstalledDevicetree::place(std::string_view tree, size_t room) {
  if (memory_ != nullptr) firmware_.boot().FreePool(std::exchange(memory_, nullptr));
  Status allocated = to_status(firmware_.boot().AllocatePool(EfiACPIReclaimMemory, room, &memory_));
  if (allocated) tree.copy(static_cast<char*>(memory_), tree.size());
  return allocated;
}

Status InstalledDevicetree::publish(const void* table) const {
  EFI_GUID guid = kDevicetreeTable;
  return to_status(firmware_.boot().InstallConfigurationTable(&guid, const_cast<void*>(table)));
}

}  // namespace tally
