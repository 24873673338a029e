// Intel 6300ESB, which QEMU and libvirt also offer.
#include "efi/watchdog/registers.hpp"
#include "efi/watchdog/watchdog.hpp"

namespace tally {
namespace {

constexpr uint16_t kDevice = 0x25AB;

constexpr uint32_t kConfigRegister = 0x60;
constexpr uint32_t kResetWithoutInterrupt = 0x0003;
constexpr uint32_t kLockRegister = 0x68;
constexpr uint32_t kLocked = 0x1;
constexpr uint32_t kEnabled = 0x2;

constexpr uint32_t kFirstStage = 0x00;
constexpr uint32_t kSecondStage = 0x04;
constexpr uint32_t kReloadRegister = 0x0C;
constexpr uint32_t kReloadNow = 0x100;
// The clock runs at about 1 kHz, and each of the two stages takes half of the time.
constexpr uint32_t kStageTicksPerSecond = 512;

class I6300esb final : public Watchdog {
 public:
  explicit I6300esb(PciDevice device) : device_(device) {}

  Result<ArmedWatchdog> arm(uint32_t seconds) override {
    const uint32_t ticks = seconds * kStageTicksPerSecond;
    // Linux's driver stops the timer when it loads unless it is locked, and a hang after that would go
    // unseen.
    const bool armed = device_.enable_memory() &&
                       device_.set_config(kConfigRegister, EfiPciIoWidthUint16, kResetWithoutInterrupt) &&
                       write(kFirstStage, EfiPciIoWidthUint32, ticks) &&
                       write(kSecondStage, EfiPciIoWidthUint32, ticks) &&
                       write(kReloadRegister, EfiPciIoWidthUint16, kReloadNow) &&
                       device_.set_config(kLockRegister, EfiPciIoWidthUint8, kEnabled | kLocked);
    if (!armed) return Failure{"the i6300ESB does not respond"};
    return ArmedWatchdog{"i6300esb", seconds, std::nullopt};
  }

  Status disarm() override { return Failure{"the i6300ESB is locked until a reset"}; }

 private:
  // Each write must follow the unlocking sequence.
  bool write(uint32_t offset, EFI_PCI_IO_PROTOCOL_WIDTH width, uint32_t value) const {
    return device_.write_memory(kReloadRegister, EfiPciIoWidthUint16, 0x80) &&
           device_.write_memory(kReloadRegister, EfiPciIoWidthUint16, 0x86) &&
           device_.write_memory(offset, width, value);
  }

  PciDevice device_;
};

}  // namespace

std::unique_ptr<Watchdog> find_i6300esb(const Firmware& firmware) {
  const auto device = PciDevice::find(firmware, kIntel, [](uint16_t id) { return id == kDevice; });
  return device ? std::make_unique<I6300esb>(*device) : nullptr;
}

}  // namespace tally
