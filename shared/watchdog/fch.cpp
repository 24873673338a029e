// The watchdog in the controller hub of AMD's processors, from Kabini and Carrizo on.
#include "shared/watchdog/watchdog.hpp"

namespace tally {
namespace {

class Fch final : public Watchdog {
 public:
  enum class PowerRegisters { BehindPorts, InMemory };

  explicit Fch(PowerRegisters place) : place_(place) {}

  Result<uint32_t> arm(Board& board, uint32_t seconds) override {
    const bool is_enabled = board.change(select(board, kDecodeRegister), kDecodesWatchdog, 0) &&
                            board.change(select(board, kModeRegister), kCountsSeconds, kDisabledByMode);
    const uint64_t control = is_enabled ? board.read(kControl) : kDisabled;
    if ((control & kDisabled) != 0) return Failure{"the board has turned the FCH's watchdog off"};
    // Writing the "fired" bit back clears it.
    board.write(kControl, control & ~(kPowersOff | kRuns));
    board.write(kCount, seconds);
    if (!board.change(kControl, kRuns, 0)) return Failure{"the FCH's watchdog does not start"};
    // The trigger needs a write of its own.
    board.write(kControl, board.read(kControl) | kTrigger);
    return seconds;
  }

  Status disarm(Board& board) override {
    if (!board.change(kControl, 0, kRuns)) return Failure{"the FCH's watchdog does not stop"};
    return Done{};
  }

 private:
  static constexpr uint8_t kDecodeRegister = 0x00;
  static constexpr uint64_t kDecodesWatchdog = 1 << 7;
  static constexpr uint8_t kModeRegister = 0x03;
  static constexpr uint64_t kCountsSeconds = 0x3;
  static constexpr uint64_t kDisabledByMode = 0xC;

  static constexpr Register kControl{AddressSpace::Memory, Width::DoubleWord, 0xFEB00000};
  static constexpr uint64_t kRuns = 1 << 0;
  static constexpr uint64_t kPowersOff = 1 << 2;
  static constexpr uint64_t kDisabled = 1 << 3;
  static constexpr uint64_t kTrigger = 1 << 7;
  static constexpr Register kCount{AddressSpace::Memory, Width::DoubleWord, 0xFEB00004};

  // Returns where one of the power management registers can be reached until the next call.
  Register select(Board& board, uint8_t index) const {
    if (place_ == PowerRegisters::InMemory) return {AddressSpace::Memory, Width::Byte, 0xFED80300U + index};
    board.write({AddressSpace::Port, Width::Byte, 0xCD6}, index);
    return {AddressSpace::Port, Width::Byte, 0xCD7};
  }

  PowerRegisters place_;
};

}  // namespace

// The SMBus controller's id and revision tell which hub this is.
std::unique_ptr<Watchdog> find_fch(Inventory& machine) {
  constexpr uint16_t kAmd = 0x1022;
  const auto has = [&](bool (*is_wanted)(uint16_t), uint8_t least_revision) {
    constexpr uint32_t kRevisionRegister = 0x08;
    const auto function = find_pci_function(machine, kAmd, is_wanted);
    return function &&
           static_cast<uint8_t>(machine.pci_config(*function, kRevisionRegister)) >= least_revision;
  };
  const auto is_kerncz = [](uint16_t id) { return id == 0x790B; };
  // Firmware for Zen may turn the ports off.
  if (has(is_kerncz, 0x51)) return std::make_unique<Fch>(Fch::PowerRegisters::InMemory);
  if (has(is_kerncz, 0x49) || has([](uint16_t id) { return id == 0x780B; }, 0x41))
    return std::make_unique<Fch>(Fch::PowerRegisters::BehindPorts);
  return nullptr;
}

}  // namespace tally
