#include "efi/firmware/uefi_machine.hpp"

#include "efi/firmware/crash_guard.hpp"
#include "efi/firmware/file_image.hpp"
#include "efi/firmware/platform.hpp"
#include "efi/firmware/random_seed.hpp"
#include "efi/firmware/tpm.hpp"
#include "shared/product.hpp"
#include "shared/smbios.hpp"
#include "shared/text.hpp"
#include "shared/unicode.hpp"

namespace tally {
namespace {

constexpr uint64_t kMicrosecondsPerMillisecond = 1000;

}  // namespace

UefiMachine::~UefiMachine() {
  if (leaving_firmware_ != nullptr) firmware_.boot().CloseEvent(leaving_firmware_);
}

bool UefiMachine::is_virtual() {
  return runs_in_virtual_machine(board_.smbios_table());
}

bool UefiMachine::has_failed_firmware_update() {
  return tally::has_failed_firmware_update(firmware_);
}

bool UefiMachine::has_bitlocker() {
  return Tpm(firmware_).is_present() && has_bitlocker_volume(firmware_);
}

std::string UefiMachine::smbios_setting(std::string_view prefix) {
  const std::string table = board_.smbios_table();
  const std::string_view value = oem_string(table, prefix);
  return std::string(value.empty() || is_confidential(firmware_) ? "" : value);
}

FileVolume* UefiMachine::volume_with(std::string_view path) {
  if (esp_.exists(path)) return &esp_;
  for (EFI_HANDLE device : firmware_.handles<EFI_SIMPLE_FILE_SYSTEM_PROTOCOL>()) {
    if (device == esp_.device()) continue;
    auto volume = FileVolume::open(firmware_, device);
    if (volume && volume->exists(path)) return &other_volume_.emplace(std::move(*volume));
  }
  return nullptr;
}

Status UefiMachine::measure(const Config& config) {
  const Tpm tpm(firmware_);
  if (config.loader_conf) {
    if (auto measured = tpm.measure_file(Tpm::File::LoaderConf, *config.loader_conf); !measured)
      return measured;
  }
  return config.tallyboot_conf ? tpm.measure_file(Tpm::File::TallybootConf, *config.tallyboot_conf) : Done{};
}

Status UefiMachine::pass_random_seed() {
  return tally::pass_random_seed(firmware_, variables_, esp_, ticks());
}

Result<std::unique_ptr<Image>> UefiMachine::load(const Entry& entry) {
  FileVolume* volume = entry.file.partition == Partition::Esp ? &esp_ : xbootldr_;
  if (entry.kind == EntryKind::Automatic) volume = volume_with(entry.image);
  if (volume == nullptr) return file_failure(image_role(entry), entry.image, to_failure(EFI_NOT_FOUND));
  auto image = std::make_unique<FileImage>(firmware_, *volume, entry);
  // The firmware may measure an image and still reject it.
  loaded_any_ = true;
  if (const Status loaded = image->load(); !loaded) return loaded.failure();
  return std::unique_ptr<Image>(std::move(image));
}

bool UefiMachine::has_measured() const {
  return loaded_any_ && Tpm(firmware_).is_present();
}

Result<ArmedWatchdog> UefiMachine::arm_watchdog(const WatchdogRequest& request) {
  // Firmware need not have mapped a device's registers. The try is spent by now, so a reset makes progress.
  const CrashGuard guard(firmware_);
  auto running = arm_first_watchdog(board_, request);
  if (!running) return running.failure();
  watchdog_ = std::move(running->device);
  // At the lowest level, this runs after the firmware's own drivers have been told.
  if (leaving_firmware_ == nullptr &&
      firmware_.boot().CreateEvent(EVT_SIGNAL_EXIT_BOOT_SERVICES, TPL_CALLBACK, on_leaving_firmware, this,
                                   &leaving_firmware_) != EFI_SUCCESS) {
    say("the firmware may stop the watchdog when the kernel takes over");
  }
  return std::move(running->armed);
}

EFIAPI void UefiMachine::on_leaving_firmware(EFI_EVENT /*event*/, void* self) {
  auto& machine = *static_cast<UefiMachine*>(self);
  if (machine.watchdog_) machine.watchdog_->outlast_firmware(machine.board_);
}

Status UefiMachine::disarm_watchdog() {
  Status stopped = watchdog_->disarm(board_);
  if (stopped) watchdog_.reset();
  return stopped;
}

void UefiMachine::reset() {
  firmware_.runtime().ResetSystem(EfiResetCold, EFI_SUCCESS, 0, nullptr);
}

void UefiMachine::power_off() {
  firmware_.runtime().ResetSystem(EfiResetShutdown, EFI_SUCCESS, 0, nullptr);
}

uint64_t UefiMachine::ticks() {
#if defined(__x86_64__)
  return __builtin_ia32_rdtsc();
#elif defined(__aarch64__)
  uint64_t count = 0;
  asm volatile("mrs %0, cntvct_el0" : "=r"(count));
  return count;
#endif
}

void UefiMachine::say(std::string_view line) {
  firmware_.print(concat({TALLYBOOT_NAME ": ", printable(line), "\r\n"}));
}

uint32_t UefiMachine::milliseconds_running() {
  return static_cast<uint32_t>(to_microseconds(ticks() - start_ticks_).value_or(0) /
                               kMicrosecondsPerMillisecond);
}

std::optional<uint64_t> UefiMachine::to_microseconds(uint64_t count) {
  if (ticks_per_millisecond_ == 0) {
    const uint64_t start = ticks();
    firmware_.boot().Stall(kMicrosecondsPerMillisecond);
    ticks_per_millisecond_ = ticks() - start;
  }
  if (ticks_per_millisecond_ == 0) return std::nullopt;
  return count / ticks_per_millisecond_ * kMicrosecondsPerMillisecond +
         count % ticks_per_millisecond_ * kMicrosecondsPerMillisecond / ticks_per_millisecond_;
}

}  // namespace tally
