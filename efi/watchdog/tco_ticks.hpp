#pragma once

#include <cstdint>

namespace tally {

// Returns the count for Intel's TCO timer, whose tick is 0.6 s. The second expiry resets the machine, unless
// the SMI_EN register shows that the firmware handles the first one itself.
constexpr uint64_t tco_ticks(uint32_t seconds, uint64_t smi_enable) {
  constexpr uint64_t kGlobalAndTcoInterrupts = 1 << 0 | 1 << 13;
  const uint64_t tenths_a_tick = (smi_enable & kGlobalAndTcoInterrupts) == kGlobalAndTcoInterrupts ? 6 : 12;
  return (uint64_t{seconds} * 10 + tenths_a_tick - 1) / tenths_a_tick;
}

}  // namespace tally
