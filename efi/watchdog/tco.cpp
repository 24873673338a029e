// The TCO timer in Intel's chipsets from ICH9 to the 9 series. Later ones describe theirs through WDAT.
#include <algorithm>
#include <array>

#include "efi/firmware/acpi.hpp"
#include "efi/watchdog/registers.hpp"
#include "efi/watchdog/tco_ticks.hpp"
#include "efi/watchdog/watchdog.hpp"

namespace tally {
namespace {

struct DeviceRange {
  uint16_t first;
  uint16_t last;
};

// The LPC bridges, which hold the base addresses.
constexpr std::array kBridges = {
    DeviceRange{0x2912, 0x2919},  // ICH9
    DeviceRange{0x3A14, 0x3A1A},  // ICH10
    DeviceRange{0x3B00, 0x3B1F},  // 5 series
    DeviceRange{0x1C41, 0x1C5F},  // 6 series
    DeviceRange{0x1E40, 0x1E5F},  // 7 series
    DeviceRange{0x8C40, 0x8C5F},  // 8 series
    DeviceRange{0x9C40, 0x9C47},  // 8 series, low power
    DeviceRange{0x8CC1, 0x8CC6},  // 9 series
    DeviceRange{0x9CC1, 0x9CC9},  // 9 series, low power
};

constexpr uint32_t kPowerBaseRegister = 0x40;
constexpr uint32_t kPowerBaseMask = 0xFF80;
constexpr uint32_t kSmiEnableOffset = 0x30;
constexpr uint32_t kTcoOffset = 0x60;
constexpr uint32_t kRootComplexRegister = 0xF0;
constexpr uint32_t kRootComplexEnabled = 0x1;
constexpr uint32_t kRootComplexMask = 0xFFFFC000;
constexpr uint32_t kGeneralControlOffset = 0x3410;
constexpr uint64_t kNoReboot = 1 << 5;

constexpr uint16_t kReload = 0x00;
constexpr uint16_t kStatus = 0x04;
constexpr uint64_t kTimedOut = 1 << 3;
constexpr uint16_t kControl = 0x08;
constexpr uint64_t kHalt = 1 << 11;
constexpr uint16_t kTimer = 0x12;
constexpr uint64_t kTimerMask = 0x3FF;

class Tco final : public Watchdog {
 public:
  Tco(uint16_t base, uint32_t root_complex)
      : base_(base),
        general_control_{AddressSpace::Memory, Width::DoubleWord, root_complex + kGeneralControlOffset} {}

  Result<ArmedWatchdog> arm(uint32_t seconds) override {
    write_register(general_control_, read_register(general_control_) & ~kNoReboot);
    if ((read_register(general_control_) & kNoReboot) != 0)
      return Failure{"the board forbids the TCO timer to reset"};
    const Register smi_enable{AddressSpace::Port, Width::DoubleWord, base_ - kTcoOffset + kSmiEnableOffset};
    const uint64_t ticks = tco_ticks(seconds, read_register(smi_enable));
    write_register(port(kTimer), (read_register(port(kTimer)) & ~kTimerMask) | ticks);
    write_register(port(kStatus), kTimedOut);
    write_register(port(kReload), 1);
    if (!set_halted(false)) return Failure{"the TCO timer does not start"};
    return ArmedWatchdog{"iTCO_wdt", seconds, base_};
  }

  Status disarm() override {
    if (!set_halted(true)) return Failure{"the TCO timer does not stop"};
    return Done{};
  }

 private:
  Register port(uint16_t offset) const { return {AddressSpace::Port, Width::Word, uint64_t{base_} + offset}; }

  bool set_halted(bool halted) const {
    // Writing back the NMI_NOW bit would toggle it.
    constexpr uint64_t kNmiNow = 1 << 8;
    write_register(port(kControl),
                   (read_register(port(kControl)) & ~(kHalt | kNmiNow)) | (halted ? kHalt : 0));
    return ((read_register(port(kControl)) & kHalt) != 0) == halted;
  }

  uint16_t base_;
  Register general_control_;
};

bool is_bridge(uint16_t id) {
  return std::any_of(kBridges.begin(), kBridges.end(),
                     [id](DeviceRange range) { return id >= range.first && id <= range.last; });
}

}  // namespace

std::unique_ptr<Watchdog> find_tco(const Firmware& firmware) {
  const auto bridge = PciDevice::find(firmware, kIntel, is_bridge);
  if (!bridge || wdat_displaces_tco(find_acpi_table(firmware, "WDAT"))) return nullptr;
  const uint32_t power_base = bridge->config(kPowerBaseRegister) & kPowerBaseMask;
  const uint32_t root_complex = bridge->config(kRootComplexRegister);
  if (power_base == 0 || root_complex == UINT32_MAX || (root_complex & kRootComplexEnabled) == 0)
    return nullptr;
  return std::make_unique<Tco>(static_cast<uint16_t>(power_base + kTcoOffset),
                               root_complex & kRootComplexMask);
}

}  // namespace tally
