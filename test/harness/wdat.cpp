#include "test/harness/wdat.hpp"

#include <array>

#include "shared/bytes.hpp"
#include "shared/text.hpp"

namespace tally::test {
namespace {

struct Step {
  uint8_t action;
  uint8_t instruction;
  uint64_t address;
  uint32_t value;
  uint32_t mask;
};

constexpr uint8_t kRead = 0x00;
constexpr uint8_t kWrite = 0x02;
constexpr uint8_t kWriteKeepingOthers = 0x82;
constexpr uint8_t kWriteCountdown = 0x83;
constexpr uint16_t kTco = 0x660;
constexpr uint64_t kGeneralControl = 0xFED1F410;

constexpr std::array kSteps{
    Step{1, kWrite, kTco, 1, 0x3FF},                          // feed
    Step{6, kWriteCountdown, kTco + 0x12, 0, 0x3FF},          // set the countdown
    Step{8, kRead, kTco + 8, 0, 0x800},                       // is it running?
    Step{9, kWriteKeepingOthers, kTco + 8, 0, 0x800},         // start
    Step{11, kWriteKeepingOthers, kTco + 8, 0x800, 0x800},    // stop
    Step{17, kWriteKeepingOthers, kGeneralControl, 0, 0x20},  // allow the reset
};

}  // namespace

std::string wdat_for_tco_timer() {
  using namespace std::string_view_literals;
  std::string steps;
  for (const Step& step : kSteps) {
    // After two reserved bytes: an I/O port of 16 bits, or memory of 32, from bit 0.
    const std::string_view access =
        step.address == kGeneralControl ? "\0\0\0\x20\0\x03"sv : "\0\0\x01\x10\0\x02"sv;
    steps += concat({number_bytes(step.action), number_bytes(step.instruction), access,
                     number_bytes(step.address), number_bytes(step.value), number_bytes(step.mask)});
  }
  const auto number = [](size_t value) { return number_bytes(static_cast<uint32_t>(value)); };
  // Not a PCI device; 1200 ms a count, since the timer resets on its second expiry; 2 to 1023 counts;
  // enabled.
  const std::string body = concat({number(32), "\xFF\0\xFF\xFF\xFF\0\0\0"sv, number(1200), number(1023),
                                   number(2), number(1), number(kSteps.size()), steps});
  // QEMU fills in the checksum.
  return concat(
      {"WDAT", number(36 + body.size()), "\x01\0TALLY TESTWDAT"sv, number(1), "TEST", number(1), body});
}

}  // namespace tally::test
