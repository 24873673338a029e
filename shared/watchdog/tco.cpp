// The TCO timer in Intel's chipsets. Up to the 9 series the LPC bridge has its address, and from the 100
// series on the SMBus controller has.
#include <algorithm>
#include <array>

#include "shared/watchdog/watchdog.hpp"
#include "shared/watchdog/wdat_table.hpp"

namespace tally {
namespace {

struct DeviceRange {
  uint16_t first;
  uint16_t last;
};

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

constexpr uint16_t kDenverton = 0x19DF;
// These are the 100 and 200 series, the C620, the Atom C3000 and the B460.
constexpr std::array<uint16_t, 7> kSidebandControllers{0xA123, 0x9D23,     0xA2A3, 0xA1A3,
                                                       0xA223, kDenverton, 0xA3A3};
// These are the 300 series and all later ones, up to Arrow Lake.
constexpr std::array<uint16_t, 20> kLaterControllers{0xA323, 0x9DA3, 0x18DF, 0x34A3, 0x38A3, 0x02A3, 0x06A3,
                                                     0x4B23, 0xA0A3, 0x43A3, 0x4DA3, 0x1BC9, 0x7AA3, 0x51A3,
                                                     0x54A3, 0x7A23, 0x7E22, 0xAE22, 0x7F23, 0x7722};

class Tco : public Watchdog {
 public:
  explicit Tco(uint32_t base) : base_(static_cast<uint16_t>(base)) {}

  Result<uint32_t> arm(Board& board, uint32_t seconds) final {
    if (!allow_reset(board)) return Failure{"the board forbids the TCO timer to reset"};
    // A tick is 0.6 s.
    const uint64_t tenths_a_tick = resets_at_second_expiry(board) ? 12 : 6;
    const uint64_t ticks = (uint64_t{seconds} * 10 + tenths_a_tick - 1) / tenths_a_tick;
    board.write(port(kTimer), (board.read(port(kTimer)) & ~kTimerMask) | ticks);
    board.write(port(kStatus), kTimedOut);
    board.write(port(kReload), 1);
    if (!change_control(board, 0, kHalt)) return Failure{"the TCO timer does not start"};
    return seconds;
  }

  Status disarm(Board& board) final {
    if (!change_control(board, kHalt, 0)) return Failure{"the TCO timer does not stop"};
    return Done{};
  }

  std::optional<uint16_t> tco_port() const final { return base_; }

 protected:
  // Clears the chipset's NO_REBOOT bit, and returns whether the board has let that happen.
  virtual bool allow_reset(Board& board) = 0;
  // Where that is unknown, the reset may come up to twice as late as asked, and never earlier.
  virtual bool resets_at_second_expiry(Board& /*board*/) { return false; }

  bool change_control(Board& board, uint64_t set, uint64_t clear) const {
    // Writing back the NMI_NOW bit would toggle it.
    constexpr uint64_t kNmiNow = 1 << 8;
    board.write(port(kControl), (board.read(port(kControl)) & ~(clear | kNmiNow)) | set);
    return (board.read(port(kControl)) & (set | clear)) == set;
  }

 private:
  static constexpr uint16_t kReload = 0x00;
  static constexpr uint16_t kStatus = 0x04;
  static constexpr uint64_t kTimedOut = 1 << 3;
  static constexpr uint16_t kControl = 0x08;
  static constexpr uint64_t kHalt = 1 << 11;
  static constexpr uint16_t kTimer = 0x12;
  static constexpr uint64_t kTimerMask = 0x3FF;

  Register port(uint16_t offset) const { return {AddressSpace::Port, Width::Word, uint64_t{base_} + offset}; }

  uint16_t base_;
};

class BridgeTco final : public Tco {
 public:
  BridgeTco(uint32_t power_base, uint32_t root_complex)
      : Tco(power_base + kTcoOffset), power_base_(power_base), root_complex_(root_complex) {}

 private:
  static constexpr uint32_t kTcoOffset = 0x60;

  bool allow_reset(Board& board) override {
    constexpr uint32_t kGeneralControlOffset = 0x3410;
    constexpr uint64_t kNoReboot = 1 << 5;
    return board.change({AddressSpace::Memory, Width::DoubleWord, root_complex_ + kGeneralControlOffset}, 0,
                        kNoReboot);
  }

  // The SMI_EN register shows whether the firmware handles the first expiry itself.
  bool resets_at_second_expiry(Board& board) override {
    constexpr uint32_t kSmiEnableOffset = 0x30;
    constexpr uint64_t kGlobalAndTcoInterrupts = 1 << 0 | 1 << 13;
    return (board.read({AddressSpace::Port, Width::DoubleWord, power_base_ + kSmiEnableOffset}) &
            kGlobalAndTcoInterrupts) != kGlobalAndTcoInterrupts;
  }

  uint32_t power_base_;
  uint32_t root_complex_;
};

// NO_REBOOT is in the SMBus controller's private space, behind the sideband bridge at 00:1f.1.
class SidebandTco final : public Tco {
 public:
  SidebandTco(uint32_t base, uint32_t control_offset) : Tco(base), control_offset_(control_offset) {}

 private:
  // The firmware hides the bridge, and so offers no protocol for it.
  static Register select(Board& board, uint32_t offset, Width width) {
    constexpr uint32_t kBridgeAddress = 0x8000F900;
    board.write({AddressSpace::Port, Width::DoubleWord, 0xCF8}, kBridgeAddress | (offset & ~3U));
    return {AddressSpace::Port, width, 0xCFC + (offset & 3)};
  }

  bool allow_reset(Board& board) override {
    constexpr uint32_t kHide = 0xE1;
    constexpr uint32_t kBaseAddress = 0x10;
    constexpr uint64_t kNoReboot = 1 << 1;
    const auto read_config = [&](uint32_t offset) {
      return board.read(select(board, offset, Width::DoubleWord));
    };
    const bool was_hidden = read_config(0) == UINT32_MAX;
    if (was_hidden) board.write(select(board, kHide, Width::Byte), 0);
    const uint64_t low = read_config(kBaseAddress);
    const uint64_t base = (low & ~uint64_t{0xF}) | read_config(kBaseAddress + 4) << 32;
    if (was_hidden) board.write(select(board, kHide, Width::Byte), 1);
    return low != UINT32_MAX && base != 0 &&
           board.change({AddressSpace::Memory, Width::DoubleWord, base + control_offset_}, 0, kNoReboot);
  }

  uint32_t control_offset_;
};

// NO_REBOOT is in the timer's own control register.
class LaterTco final : public Tco {
 public:
  using Tco::Tco;

 private:
  bool allow_reset(Board& board) override { return change_control(board, 0, 1); }
};

bool is_bridge(uint16_t id) {
  return std::any_of(kBridges.begin(), kBridges.end(),
                     [id](DeviceRange range) { return id >= range.first && id <= range.last; });
}

bool is_later_controller(uint16_t id) {
  return std::count(kLaterControllers.begin(), kLaterControllers.end(), id) != 0;
}

bool is_smbus_controller(uint16_t id) {
  return is_later_controller(id) ||
         std::count(kSidebandControllers.begin(), kSidebandControllers.end(), id) != 0;
}

}  // namespace

std::unique_ptr<Watchdog> find_tco(Inventory& machine) {
  constexpr uint32_t kPowerBaseRegister = 0x40;
  constexpr uint32_t kPowerBaseMask = 0xFF80;
  constexpr uint32_t kRootComplexRegister = 0xF0;
  constexpr uint32_t kRootComplexEnabled = 0x1;
  constexpr uint32_t kRootComplexMask = 0xFFFFC000;
  const auto bridge = find_pci_function(machine, kIntel, is_bridge);
  if (!bridge || wdat_displaces_tco(machine.acpi_table("WDAT"))) return nullptr;
  const uint32_t power_base = machine.pci_config(*bridge, kPowerBaseRegister) & kPowerBaseMask;
  const uint32_t root_complex = machine.pci_config(*bridge, kRootComplexRegister);
  if (power_base == 0 || root_complex == UINT32_MAX || (root_complex & kRootComplexEnabled) == 0)
    return nullptr;
  return std::make_unique<BridgeTco>(power_base, root_complex & kRootComplexMask);
}

std::unique_ptr<Watchdog> find_tco_on_smbus(Inventory& machine) {
  constexpr uint32_t kBaseRegister = 0x50;
  constexpr uint32_t kBaseMask = 0xFFE0;
  constexpr uint32_t kControlRegister = 0x54;
  constexpr uint32_t kBaseIsEnabled = 1 << 8;
  const auto controller = find_pci_function(machine, kIntel, is_smbus_controller);
  if (!controller || wdat_displaces_tco(machine.acpi_table("WDAT"))) return nullptr;
  const uint32_t base = machine.pci_config(*controller, kBaseRegister) & kBaseMask;
  const uint32_t control = machine.pci_config(*controller, kControlRegister);
  if (base == 0 || control == UINT32_MAX || (control & kBaseIsEnabled) == 0) return nullptr;
  const auto id = static_cast<uint16_t>(machine.pci_config(*controller, 0) >> 16);
  if (is_later_controller(id)) return std::make_unique<LaterTco>(base);
  return std::make_unique<SidebandTco>(base, id == kDenverton ? 0xCF000C : 0xC6000C);
}

}  // namespace tally
