// Runs before the loader and changes the firmware, as /quirks.conf asks:
//   rename no        the file system driver cannot rename
//   shim old         offer the protocol of a shim before version 16, which trusts "shim trusts me"
//   volumes all      start the loader of every other partition in turn, once for each such line, and then
//   power off update failed    say that the last update of the firmware has failed windows option   put
//   Windows's boot option last in the order loader on-trial  start the loader from the path of one on trial
#include <array>

#include "efi/firmware/device_path.hpp"
#include "efi/firmware/file_volume.hpp"
#include "efi/firmware/nvram.hpp"
#include "efi/firmware/runtime.hpp"
#include "efi/firmware/shim.hpp"
#include "shared/bytes.hpp"
#include "shared/config.hpp"
#include "shared/text.hpp"
#include "shared/unicode.hpp"

namespace tally {
namespace {

EFI_VOLUME_OPEN g_open_volume = nullptr;
EFI_FILE_OPEN g_open_file = nullptr;

EFIAPI EFI_STATUS refuse_set_info(EFI_FILE* /*file*/, EFI_GUID* /*type*/, UINTN /*size*/, void* /*info*/) {
  return EFI_UNSUPPORTED;
}

EFIAPI EFI_STATUS open_file(EFI_FILE* directory, EFI_FILE** file, CHAR16* name, UINT64 mode,
                            UINT64 attributes) {
  const EFI_STATUS status = g_open_file(directory, file, name, mode, attributes);
  if (status == EFI_SUCCESS) (*file)->SetInfo = refuse_set_info;
  return status;
}

EFIAPI EFI_STATUS open_volume(EFI_SIMPLE_FILE_SYSTEM_PROTOCOL* volume, EFI_FILE** root) {
  const EFI_STATUS status = g_open_volume(volume, root);
  if (status == EFI_SUCCESS) g_open_file = std::exchange((*root)->Open, open_file);
  return status;
}

EFI_STATUS verify(const void* image, uint32_t size) {
  return contains({static_cast<const char*>(image), size}, "shim trusts me") ? EFI_SUCCESS
                                                                             : EFI_SECURITY_VIOLATION;
}

ShimLock g_shim{verify};

EFIAPI EFI_STATUS skip_stall(UINTN /*microseconds*/) {
  return EFI_SUCCESS;
}

EFI_STATUS start_loader(const Firmware& firmware, EFI_HANDLE device,
                        std::string_view file = "/EFI/tallyboot/tallyboot" TALLYBOOT_ARCHITECTURE ".efi") {
  DevicePath path(firmware.open<EFI_DEVICE_PATH>(device));
  path.append_file(file);
  EFI_HANDLE loader = nullptr;
  const EFI_STATUS status = firmware.boot().LoadImage(FALSE, firmware.self, path.get(), nullptr, 0, &loader);
  return status == EFI_SUCCESS ? firmware.boot().StartImage(loader, nullptr, nullptr) : status;
}

void start_every_other_loader(const Firmware& firmware, EFI_HANDLE own_device) {
  firmware.boot().Stall = skip_stall;
  // OVMF connects only the disk that it boots from.
  for (EFI_HANDLE device : firmware.handles<EFI_PCI_IO_PROTOCOL>()) {
    firmware.boot().ConnectController(device, nullptr, nullptr, TRUE);
  }
  for (EFI_HANDLE device : firmware.handles<EFI_SIMPLE_FILE_SYSTEM_PROTOCOL>()) {
    const auto uuid = DevicePath(firmware.open<EFI_DEVICE_PATH>(device)).gpt_partition_uuid();
    if (device == own_device || !uuid) continue;
    firmware.print(concat({"\r\nvolume ", *uuid, "\r\n"}));
    start_loader(firmware, device);
    firmware.print("end of volume\r\n");
  }
}

// The table has one resource, the system's firmware, whose last attempt was unsuccessful.
void report_failed_update(const Firmware& firmware) {
  static std::array<uint32_t, 14> table{1, 1, 1, 0, 0, 0, 0, 0, 1, 0, 0, 0, 0, 1};
  EFI_GUID guid{0xb122a263, 0x3661, 0x4f68, {0x99, 0x29, 0x78, 0xf8, 0xb0, 0xd6, 0x21, 0x80}};
  firmware.boot().InstallConfigurationTable(&guid, table.data());
}

Status add_windows_option(const Firmware& firmware, EFI_HANDLE device) {
  constexpr uint32_t kActive = 1;
  DevicePath path(firmware.open<EFI_DEVICE_PATH>(device));
  path.append_file("/EFI/Microsoft/Boot/bootmgfw.efi");
  Nvram nvram(firmware);
  const auto order = nvram.get(var::kBootOrder);
  if (!order) return order.failure();
  const Status stored = nvram.set({"Boot00F0", Lifetime::Persistent, Vendor::Global},
                                  concat({number_bytes(kActive),
                                          number_bytes(static_cast<uint16_t>(path.size())),
                                          to_utf16_bytes("Windows Boot Manager"),
                                          {reinterpret_cast<const char*>(path.get()), path.size()}}));
  return stored ? nvram.set(var::kBootOrder, *order + number_bytes(uint16_t{0xF0})) : stored;
}

}  // namespace

EFI_STATUS run(const Firmware& firmware) {
  EFI_HANDLE device = firmware.open<EFI_LOADED_IMAGE>(firmware.self)->DeviceHandle;
  auto volume = FileVolume::open(firmware, device);
  const auto settings = volume ? read_settings_file(*volume, "/quirks.conf") : volume.failure();
  if (!settings) return EFI_NOT_FOUND;
  if (contains(*settings, "rename no")) {
    g_open_volume =
        std::exchange(firmware.open<EFI_SIMPLE_FILE_SYSTEM_PROTOCOL>(device)->OpenVolume, open_volume);
  }
  if (contains(*settings, "shim old")) {
    EFI_HANDLE handle = nullptr;
    EFI_GUID guid = ProtocolGuid<ShimLock>::kValue;
    firmware.boot().InstallProtocolInterface(&handle, &guid, EFI_NATIVE_INTERFACE, &g_shim);
  }
  for (const std::string_view line : split(*settings, '\n')) {
    if (line == "volumes all") start_every_other_loader(firmware, device);
  }
  if (contains(*settings, "volumes all"))
    firmware.runtime().ResetSystem(EfiResetShutdown, EFI_SUCCESS, 0, nullptr);
  if (contains(*settings, "update failed")) report_failed_update(firmware);
  if (contains(*settings, "windows option") && !add_windows_option(firmware, device)) return EFI_ABORTED;
  if (contains(*settings, "loader on-trial")) return start_loader(firmware, device, kTrialLoaderPath);
  return start_loader(firmware, device);
}

}  // namespace tally
