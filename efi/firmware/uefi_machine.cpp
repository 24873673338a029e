#include "efi/firmware/uefi_machine.hpp"

#include "efi/firmware/file_image.hpp"
#include "efi/firmware/random_seed.hpp"
#include "efi/firmware/tpm.hpp"
#include "shared/product.hpp"
#include "shared/text.hpp"
#include "shared/unicode.hpp"

namespace tally {
namespace {

constexpr uint64_t kMicrosecondsPerMillisecond = 1000;

}  // namespace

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

Result<ArmedWatchdog> UefiMachine::arm_watchdog(uint32_t seconds) {
  Failure failure{"no supported device was found"};
  for (const auto find : {find_wdat, find_i6300esb, find_tco}) {
    watchdog_ = find(firmware_);
    if (!watchdog_) continue;
    auto armed = watchdog_->arm(seconds);
    if (armed) return armed;
    failure = armed.failure();
  }
  return failure;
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
#else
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
