#include <array>

#include "efi/boot.hpp"
#include "efi/firmware/device_path.hpp"
#include "efi/firmware/nvram.hpp"
#include "efi/firmware/runtime.hpp"
#include "efi/firmware/uefi_machine.hpp"
#include "efi/firmware/xbootldr.hpp"
#include "shared/bytes.hpp"
#include "shared/product.hpp"
#include "shared/text.hpp"

namespace tally {
namespace {

// How tallyctl and bootctl recognise a loader's file.
[[gnu::used, gnu::section(".sdmagic")]] constexpr auto kMarker =
    std::to_array("#### LoaderInfo: " TALLYBOOT_NAME " " TALLYBOOT_VERSION " ####");

constexpr uint64_t kFeatures = bit(Feature::DefaultEntry) | bit(Feature::OneShotEntry) |
                               bit(Feature::BootCounting) | bit(Feature::Xbootldr) | bit(Feature::SortKey) |
                               bit(Feature::SavedEntry) | bit(Feature::PreferredEntry);

std::string revision_text(uint32_t revision) {
  return concat({decimal(revision >> 16), ".", decimal(revision & 0xFFFF, 2)});
}

void introduce(const Firmware& firmware, const EFI_LOADED_IMAGE& self, uint64_t start_ticks,
               Variables& variables, UefiMachine& machine) {
  const auto check = [&](const Variable& variable, const Status& stored) {
    if (!stored) machine.say(concat({"cannot set ", variable.name, ": ", stored.cause()}));
  };
  const auto set = [&](const Variable& variable, std::string_view text) {
    check(variable, variables.set_text(variable, text));
  };
  const EFI_SYSTEM_TABLE& system = firmware.system;
  set(var::kInfo, TALLYBOOT_NAME " " TALLYBOOT_VERSION);
  set(var::kFirmwareInfo,
      concat({narrow(system.FirmwareVendor), " ", revision_text(system.FirmwareRevision)}));
  set(var::kFirmwareType, concat({"UEFI ", revision_text(system.Hdr.Revision)}));
  set(var::kImageIdentifier, DevicePath(self.FilePath).file_name());
  set(var::kDevicePartUuid,
      DevicePath(firmware.open<EFI_DEVICE_PATH>(self.DeviceHandle)).gpt_partition_uuid().value_or(""));
  if (const auto start = machine.to_microseconds(start_ticks)) set(var::kTimeInit, decimal(*start));
  check(var::kFeatures, variables.set(var::kFeatures, number_bytes(kFeatures)));
}

EFI_STATUS run(const Firmware& firmware) {
  const uint64_t start_ticks = UefiMachine::ticks();
  const auto* self = firmware.open<EFI_LOADED_IMAGE>(firmware.self);
  if (self == nullptr) return EFI_LOAD_ERROR;
  auto esp = FileVolume::open(firmware, self->DeviceHandle);
  if (!esp) {
    firmware.print(concat({TALLYBOOT_NAME ": cannot open its own partition: ", esp.cause(), "\r\n"}));
    return EFI_NOT_FOUND;
  }
  auto xbootldr = open_xbootldr(firmware, self->DeviceHandle);
  FileVolume* second = xbootldr ? &*xbootldr : nullptr;

  Nvram variables(firmware);
  UefiMachine machine(firmware, *esp, second);
  introduce(firmware, *self, start_ticks, variables, machine);
  const Volumes volumes{&*esp, second};
  Boot(volumes, variables, machine).run();

  // Time to read the reasons. An error then sends the firmware on to its next boot option.
  constexpr UINTN kReadingMicroseconds = 5'000'000;
  firmware.boot().Stall(kReadingMicroseconds);
  return EFI_NOT_FOUND;
}

}  // namespace
}  // namespace tally

// gnu-efi's start-up code calls this with the System V convention.
extern "C" EFI_STATUS efi_main(EFI_HANDLE self, EFI_SYSTEM_TABLE* system) {
  const tally::Firmware firmware{self, *system};
  tally::start_runtime(firmware);
  return tally::run(firmware);
}
