#include "efi/firmware/uefi_machine.hpp"

#include "efi/firmware/file_image.hpp"
#include "shared/product.hpp"
#include "shared/text.hpp"
#include "shared/unicode.hpp"

namespace tally {
namespace {

constexpr EFI_GUID kTcg2{0x607f766c, 0x7455, 0x42be, {0x93, 0x0b, 0xe4, 0xd7, 0x6d, 0xb2, 0x72, 0x0f}};
constexpr EFI_GUID kConfidentialMeasurement{
    0x96751a3d, 0x72f4, 0x41a6, {0xa7, 0x94, 0xed, 0x5d, 0x0e, 0x67, 0xae, 0x6b}};
constexpr uint64_t kMicrosecondsPerMillisecond = 1000;

}  // namespace

Result<std::unique_ptr<Image>> UefiMachine::load(const Entry& entry) {
  auto image = std::make_unique<FileImage>(firmware_,
                                           entry.file.partition == Partition::Esp ? esp_ : *xbootldr_, entry);
  // The firmware may measure an image and still reject it.
  loaded_any_ = true;
  if (const Status loaded = image->load(); !loaded) return loaded.failure();
  return std::unique_ptr<Image>(std::move(image));
}

bool UefiMachine::has_measured() const {
  return loaded_any_ &&
         !(firmware_.handles_with(kTcg2).empty() && firmware_.handles_with(kConfidentialMeasurement).empty());
}

Result<ArmedWatchdog> UefiMachine::arm_watchdog(uint32_t seconds) {
  Failure failure{"no supported device was found"};
  // WDAT first: where it exists, Linux leaves the TCO timer to it.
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

void UefiMachine::say(std::string_view line) {
  firmware_.print(concat({TALLYBOOT_NAME ": ", printable(line), "\r\n"}));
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
