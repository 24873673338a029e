// Runs before the loader and changes the firmware, as /quirks.conf asks:
//   rename no        the file system driver cannot rename
//   shim old         offer the protocol of a shim before version 16, which trusts "shim trusts me"
//   volumes all      start the loader of every other partition in turn, and then power off
//   loader on-trial  start the loader from the path of one on trial
#include "efi/firmware/device_path.hpp"
#include "efi/firmware/file_volume.hpp"
#include "efi/firmware/runtime.hpp"
#include "efi/firmware/shim.hpp"
#include "shared/config.hpp"
#include "shared/text.hpp"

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
                        std::string_view file = "/EFI/tallyboot/tallybootx64.efi") {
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
  firmware.runtime().ResetSystem(EfiResetShutdown, EFI_SUCCESS, 0, nullptr);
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
  if (contains(*settings, "volumes all")) start_every_other_loader(firmware, device);
  if (contains(*settings, "loader on-trial")) return start_loader(firmware, device, kTrialLoaderPath);
  return start_loader(firmware, device);
}

}  // namespace tally
