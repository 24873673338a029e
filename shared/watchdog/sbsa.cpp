// Arm's generic watchdog, which ACPI's Generic Timer Description Table lists.
#include "shared/bytes.hpp"
#include "shared/watchdog/watchdog.hpp"

namespace tally {
namespace {

class Sbsa final : public Watchdog {
 public:
  explicit Sbsa(uint64_t control_frame) : frame_(control_frame) {}

  Result<uint32_t> arm(Board& board, uint32_t seconds) override {
    // The first expiry only raises an interrupt, and the second resets.
    offset_ = board.counter_frequency() * seconds / 2;
    is_wide_ = (board.read(at(kIdentification)) >> 16 & 0xF) != 0;
    if (offset_ == 0 || offset_ >> (is_wide_ ? 48 : 32) != 0)
      return Failure{"the SBSA watchdog cannot wait that long"};
    outlast_firmware(board);
    if ((board.read(at(kControl)) & kEnabled) == 0) return Failure{"the SBSA watchdog does not start"};
    return seconds;
  }

  Status disarm(Board& board) override {
    board.write(at(kControl), 0);
    if ((board.read(at(kControl)) & kEnabled) != 0) return Failure{"the SBSA watchdog does not stop"};
    return Done{};
  }

  // EDK2 uses this device as its own watchdog, and stops it when boot services end.
  void outlast_firmware(Board& board) override {
    board.write(at(kOffset), offset_ & UINT32_MAX);
    if (is_wide_) board.write(at(kOffset + 4), offset_ >> 32);
    board.write(at(kControl), kEnabled);
  }

 private:
  static constexpr uint64_t kControl = 0x000;
  static constexpr uint64_t kEnabled = 1;
  static constexpr uint64_t kOffset = 0x008;
  static constexpr uint64_t kIdentification = 0xFCC;

  Register at(uint64_t offset) const { return {AddressSpace::Memory, Width::DoubleWord, frame_ + offset}; }

  uint64_t frame_;
  uint64_t offset_ = 0;
  // From revision 1 on, the offset has 48 bits.
  bool is_wide_ = false;
};

}  // namespace

std::unique_ptr<Watchdog> find_sbsa(Inventory& machine) {
  constexpr uint8_t kWatchdogType = 1;
  constexpr size_t kHeaderBytes = 96;
  constexpr size_t kWatchdogBytes = 28;
  constexpr uint32_t kIsSecure = 1 << 2;
  const std::string table = machine.acpi_table("GTDT");
  size_t at = read_number<uint32_t>(table, 92);
  if (at < kHeaderBytes) return nullptr;
  for (auto timers = read_number<uint32_t>(table, 88); timers > 0 && at + kWatchdogBytes <= table.size();
       --timers) {
    const auto control_frame = read_number<uint64_t>(table, at + 12);
    if (read_number<uint8_t>(table, at) == kWatchdogType && control_frame != 0 &&
        (read_number<uint32_t>(table, at + 24) & kIsSecure) == 0) {
      return std::make_unique<Sbsa>(control_frame);
    }
    const size_t length = read_number<uint16_t>(table, at + 1);
    if (length == 0) break;
    at += length;
  }
  return nullptr;
}

}  // namespace tally
