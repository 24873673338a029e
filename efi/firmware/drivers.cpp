#include "efi/firmware/drivers.hpp"

#include <array>
#include <utility>

#include "efi/firmware/shim.hpp"
#include "shared/bytes.hpp"
#include "shared/product.hpp"
#include "shared/text.hpp"

namespace tally {
namespace {

constexpr std::string_view kDirectory = "/EFI/systemd/drivers";

// Offsets from the PE signature, and the subsystems of drivers.
constexpr size_t kEntryPointOffset = 40;
constexpr size_t kSubsystemOffset = 92;
constexpr uint16_t kBootDriver = 11;
constexpr uint16_t kRuntimeDriver = 12;

// Calls a program's entry point as StartImage would, and catches its call of Exit.
class DirectStart {
 public:
  static EFI_STATUS run(const Firmware& firmware, EFI_HANDLE image, EFI_IMAGE_ENTRY_POINT entry) {
    starting = image;
    firmware_exit = std::exchange(firmware.boot().Exit, exit);
    if (__builtin_setjmp(way_back.data()) == 0) status = entry(image, &firmware.system);
    firmware.boot().Exit = firmware_exit;
    return status;
  }

 private:
  static EFIAPI EFI_STATUS exit(EFI_HANDLE image, EFI_STATUS result, UINTN size, CHAR16* data) {
    if (image != starting) return firmware_exit(image, result, size, data);
    status = result;
    __builtin_longjmp(way_back.data(), 1);
  }

  // The firmware's call carries no context.
  static inline EFI_HANDLE starting = nullptr;
  static inline EFI_EXIT firmware_exit = nullptr;
  static inline EFI_STATUS status = EFI_SUCCESS;
  static inline std::array<void*, 5> way_back{};
};

Status start_driver(const Firmware& firmware, FileVolume& esp, std::string_view path) {
  EFI_HANDLE handle = nullptr;
  const auto refuse = [&](Failure failure) {
    if (handle != nullptr) firmware.boot().UnloadImage(handle);
    return failure;
  };
  if (const Status loaded = to_status(load_verified_image(firmware, esp, path, handle)); !loaded)
    return refuse(loaded.failure());
  const auto* image = firmware.open<EFI_LOADED_IMAGE>(handle);
  if (image == nullptr) return refuse(to_failure(EFI_LOAD_ERROR));
  auto* base = static_cast<char*>(image->ImageBase);
  const std::string_view memory(base, image->ImageSize);
  const size_t header = read_number<uint32_t>(memory, 0x3C);
  const auto subsystem = read_number<uint16_t>(memory, header + kSubsystemOffset);
  if (subsystem != kBootDriver && subsystem != kRuntimeDriver)
    return refuse({"it is a program, and no driver"});

  EFI_STATUS status = EFI_SUCCESS;
  if (!was_loaded_by_shim(firmware, handle)) {
    status = firmware.boot().StartImage(handle, nullptr, nullptr);
  } else if (subsystem == kRuntimeDriver) {
    return refuse({"shim cannot load a runtime driver"});
  } else {
    // shim has verified it, but its StartImage frees every image that returns, even one that has to stay.
    void* entry = base + read_number<uint32_t>(memory, header + kEntryPointOffset);
    status = DirectStart::run(firmware, handle, reinterpret_cast<EFI_IMAGE_ENTRY_POINT>(entry));
  }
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
