// Times a loader. Started by the firmware, it notes the time and starts /loader.efi. Started as that loader's
// kernel, it fetches its initrd, prints the ticks that have passed, and powers off.
#include "efi/firmware/device_path.hpp"
#include "efi/firmware/initrd.hpp"
#include "efi/firmware/runtime.hpp"
#include "shared/text.hpp"
#include "test/firmware/initrd_client.hpp"

namespace tally {
namespace {

constexpr EFI_GUID kStartTable{0x7a11b007, 0, 0x4000, {0x80, 0, 0, 0, 0, 0, 0, 0}};

EFI_STATUS start_loader(const Firmware& firmware) {
  const auto* self = firmware.open<EFI_LOADED_IMAGE>(firmware.self);
  DevicePath path(firmware.open<EFI_DEVICE_PATH>(self->DeviceHandle));
  path.append_file("/loader.efi");
  EFI_GUID guid = kStartTable;
  uint64_t start = 0;
  EFI_HANDLE loader = nullptr;
  EFI_STATUS status = firmware.boot().InstallConfigurationTable(&guid, &start);
  start = __builtin_ia32_rdtsc();
  if (status == EFI_SUCCESS)
    status = firmware.boot().LoadImage(FALSE, firmware.self, path.get(), nullptr, 0, &loader);
  return status == EFI_SUCCESS ? firmware.boot().StartImage(loader, nullptr, nullptr) : status;
}

}  // namespace

EFI_STATUS run(const Firmware& firmware) {
  const auto* start = static_cast<const uint64_t*>(firmware.table(kStartTable));
  if (start == nullptr) return start_loader(firmware);
  const auto initrd = fetch_initrd(firmware);
  const uint64_t ticks = __builtin_ia32_rdtsc() - *start;
  firmware.print(concat({"stopwatch: ", decimal(ticks), " ", decimal(initrd ? initrd->size() : 0), "\r\n"}));
  firmware.runtime().ResetSystem(EfiResetShutdown, EFI_SUCCESS, 0, nullptr);
  return EFI_ABORTED;
}

}  // namespace tally
