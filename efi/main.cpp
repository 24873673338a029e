#include <array>

#include "efi/boot.hpp"
#include "efi/firmware/crash_guard.hpp"
#include "efi/firmware/device_path.hpp"
#include "efi/firmware/drivers.hpp"
#include "efi/firmware/nvram.hpp"
#include "efi/firmware/platform.hpp"
#include "efi/firmware/runtime.hpp"
#include "efi/firmware/shim.hpp"
#include "efi/firmware/text_console.hpp"
#include "efi/firmware/uefi_machine.hpp"
#include "efi/firmware/xbootldr.hpp"
#include "shared/bytes.hpp"
#include "shared/product.hpp"
#include "shared/text.hpp"
#include "shared/variable_files.hpp"

namespace tally {
namespace {

#define TALLYBOOT_SECTION(name) [[gnu::used, gnu::section(name), gnu::aligned(4096)]]

// How tallyctl and bootctl recognise a loader's file.
TALLYBOOT_SECTION(".sdmagic")
constexpr auto kMarker = std::to_array("#### LoaderInfo: " TALLYBOOT_NAME " " TALLYBOOT_VERSION " ####");

// shim refuses a loader without this. Raising our generation lets it revoke every earlier release.
TALLYBOOT_SECTION(".sbat")
constexpr auto kSbat = std::to_array(
    "sbat,1,SBAT Version,sbat,1,https://github.com/rhboot/shim/blob/main/SBAT.md\n"
    "tallyboot,1,tallyboot,tallyboot," TALLYBOOT_VERSION ",man:tallyboot(7)\n");

constexpr uint64_t kFeatures =
    bit(Feature::Timeout) | bit(Feature::OneShotTimeout) | bit(Feature::DefaultEntry) |
    bit(Feature::OneShotEntry) | bit(Feature::BootCounting) | bit(Feature::Xbootldr) |
    bit(Feature::RandomSeed) | bit(Feature::Drivers) | bit(Feature::SortKey) | bit(Feature::SavedEntry) |
    bit(Feature::Devicetree) | bit(Feature::KeyEnrolment) | bit(Feature::RetainsShim) |
    bit(Feature::MenuDisabled) | bit(Feature::UkiProfiles) | bit(Feature::UkiKey) |
    bit(Feature::PreferredEntry);

std::string revision_text(uint32_t revision) {
  return concat({decimal(revision >> 16), ".", decimal(revision & 0xFFFF, 2)});
}

void publish_loader_info(const Firmware& firmware, const EFI_LOADED_IMAGE& self, Variables& variables,
                         UefiMachine& machine) {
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
  if (const auto start = machine.microseconds_at_start()) set(var::kTimeInit, decimal(*start));
  check(var::kFeatures, variables.set(var::kFeatures, number_bytes(kFeatures)));
  if (variables.are_in_files()) set(var::kInFiles, kVariableFilePaths.front());
}

// Does for a new loader what firmware does with BootNext. It returns if that loader cannot start, or gives
// up.
void start_loader_on_trial(const Firmware& firmware, FileVolume& esp, Variables& variables) {
  const auto option = variables.get(var::kBootNext);
  if (!option || !variables.set(var::kBootNext, "") || !variables.set(var::kBootCurrent, *option)) return;
  EFI_HANDLE loader = nullptr;
  EFI_STATUS status = load_verified_image(firmware, esp, kTrialLoaderPath, loader);
  if (status == EFI_SUCCESS) status = firmware.boot().StartImage(loader, nullptr, nullptr);
  firmware.print(concat({TALLYBOOT_NAME ": the new loader has failed: ", to_failure(status).cause, "\r\n"}));
}

}  // namespace

EFI_STATUS run(const Firmware& firmware) {
  const uint64_t start_ticks = UefiMachine::ticks();
  const auto* self = firmware.open<EFI_LOADED_IMAGE>(firmware.self);
  if (self == nullptr) return EFI_LOAD_ERROR;
  // Only on trial does a reset lead to another loader.
  std::optional<CrashGuard> guard;
  const bool is_on_trial =
      equal_any_case(replace_all(DevicePath(self->FilePath).file_name(), '\\', '/'), kTrialLoaderPath);
  if (is_on_trial) guard.emplace(firmware);
  auto esp = FileVolume::open(firmware, self->DeviceHandle);
  if (!esp) {
    firmware.print(concat({TALLYBOOT_NAME ": cannot open its own partition: ", esp.cause(), "\r\n"}));
    return EFI_NOT_FOUND;
  }
  retain_shim(firmware);
  Nvram nvram(firmware);
  std::optional<VariableFiles> files;
  if (loses_variables(firmware)) {
    if (!is_on_trial) start_loader_on_trial(firmware, *esp, files.emplace(*esp, nvram));
    // The other loader may have changed them.
    files.emplace(*esp, nvram);
  }
  Variables& variables = files ? static_cast<Variables&>(*files) : nvram;
  std::vector<std::string> warnings = load_drivers(firmware, *esp);
  auto xbootldr = open_xbootldr(firmware, self->DeviceHandle);
  FileVolume* second = xbootldr ? &*xbootldr : nullptr;

  UefiMachine machine(firmware, variables, *esp, second, start_ticks);
  TextConsole console(firmware);
  publish_loader_info(firmware, *self, variables, machine);
  const Volumes volumes{&*esp, second};
  Boot(volumes, variables, machine, console).run(std::move(warnings));
  // An error sends the firmware on to its next boot option.
  return EFI_NOT_FOUND;
}

}  // namespace tally
