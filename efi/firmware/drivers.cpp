#include "efi/firmware/drivers.hpp"

#include "efi/firmware/shim.hpp"
#include "shared/product.hpp"
#include "shared/text.hpp"

namespace tally {
namespace {

constexpr std::string_view kDirectory = "/EFI/systemd/drivers";

Status start_driver(const Firmware& firmware, FileVolume& esp, std::string_view path) {
  EFI_HANDLE handle = nullptr;
  Status loaded = to_status(load_verified_image(firmware, esp, path, handle));
  if (loaded) {
    const auto* image = firmware.open<EFI_LOADED_IMAGE>(handle);
    if (image == nullptr || image->ImageCodeType == EfiLoaderCode)
      loaded = Failure{"it is a program, and no driver"};
  }
  if (!loaded) {
    if (handle != nullptr) firmware.boot().UnloadImage(handle);
    return loaded;
  }
  const EFI_STATUS status = firmware.boot().StartImage(handle, nullptr, nullptr);
  // That is how a driver says that it has done its work and need not stay.
  return to_status(status == EFI_ABORTED ? EFI_SUCCESS : status);
}

}  // namespace

std::vector<std::string> load_drivers(const Firmware& firmware, FileVolume& esp) {
  std::vector<std::string> warnings;
  const auto items = esp.list(kDirectory);
  if (!items) return warnings;
  bool started_any = false;
  for (const DirectoryItem& item : *items) {
    if (item.is_directory || item.name.starts_with('.') ||
        !ends_with_any_case(item.name, TALLYBOOT_ARCHITECTURE ".efi"))
      continue;
    const std::string path = concat({kDirectory, "/", item.name});
    const Status started = start_driver(firmware, esp, path);
    if (!started) warnings.push_back(concat({"cannot start ", path, ": ", started.cause()}));
    started_any |= static_cast<bool>(started);
  }
  if (!started_any) return warnings;
  // Most devices have no driver that wants them, so failures mean nothing here.
  for (EFI_HANDLE device : firmware.handles<EFI_DEVICE_PATH>())
    firmware.boot().ConnectController(device, nullptr, nullptr, TRUE);
  return warnings;
}

}  // namespace tally
