#include "efi/firmware/xbootldr.hpp"

#include "efi/firmware/device_path.hpp"
#include "shared/gpt.hpp"

namespace tally {
namespace {

EFI_HANDLE disk_of(const Firmware& firmware, EFI_HANDLE partition) {
  auto path = DevicePath(firmware.open<EFI_DEVICE_PATH>(partition)).disk();
  if (!path) return nullptr;
  EFI_GUID guid = ProtocolGuid<EFI_BLOCK_IO>::kValue;
  EFI_DEVICE_PATH* nodes = path->get();
  EFI_HANDLE disk = nullptr;
  return firmware.boot().LocateDevicePath(&guid, &nodes, &disk) == EFI_SUCCESS ? disk : nullptr;
}

std::optional<std::string> xbootldr_uuid(const Firmware& firmware, EFI_HANDLE disk) {
  const auto* blocks = firmware.open<EFI_BLOCK_IO>(disk);
  auto* reader = firmware.open<EFI_DISK_IO>(disk);
  if (blocks == nullptr || reader == nullptr) return std::nullopt;
  const EFI_BLOCK_IO_MEDIA& media = *blocks->Media;
  const auto read = [&](uint64_t block, size_t size) {
    std::string bytes(size, '\0');
    const EFI_STATUS status =
        reader->ReadDisk(reader, media.MediaId, block * media.BlockSize, size, bytes.data());
    return status == EFI_SUCCESS ? bytes : std::string();
  };
  // It tries the primary table, and then its backup.
  for (const uint64_t block : {uint64_t{1}, uint64_t{media.LastBlock}}) {
    const auto header = GptHeader::parse(read(block, media.BlockSize));
    if (!header) continue;
    const std::string table = read(header->table_block, header->table_bytes);
    if (header->describes(table)) return header->find(table, kXbootldrType);
  }
  return std::nullopt;
}

}  // namespace

std::optional<FileVolume> open_xbootldr(const Firmware& firmware, EFI_HANDLE esp) {
  EFI_HANDLE disk = disk_of(firmware, esp);
  const auto uuid = disk == nullptr ? std::nullopt : xbootldr_uuid(firmware, disk);
  if (!uuid) return std::nullopt;
  // Firmware in a hurry connects only the partition that it boots from.
  firmware.boot().ConnectController(disk, nullptr, nullptr, TRUE);
  for (EFI_HANDLE device : firmware.handles<EFI_SIMPLE_FILE_SYSTEM_PROTOCOL>()) {
    const bool matches = DevicePath(firmware.open<EFI_DEVICE_PATH>(device)).gpt_partition_uuid() == uuid;
    // A cloned disk has the same UUIDs.
    if (!matches || device == esp || disk_of(firmware, device) != disk) continue;
    if (auto volume = FileVolume::open(firmware, device)) return std::move(*volume);
  }
  return std::nullopt;
}

}  // namespace tally
