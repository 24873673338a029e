// IPMI's commands for the watchdog timer.
#pragma once

#include "shared/bytes.hpp"

namespace tally::ipmi {

constexpr uint8_t kApplicationFunction = 0x06;
constexpr uint8_t kResetTimer = 0x22;
// This also stops the timer.
constexpr uint8_t kSetTimer = 0x24;

enum class Action : char { None = 0, HardReset = 1 };

// Returns the fields of kSetTimer.
inline std::string timer_fields(Action action, uint32_t seconds) {
  constexpr char kUsedToLoadTheOs = 3;
  // The zeros ask for no early warning, and leave the flags of past expiries alone.
  return std::string{kUsedToLoadTheOs, static_cast<char>(action), 0, 0} +
         number_bytes(static_cast<uint16_t>(seconds * 10));
}

}  // namespace tally::ipmi
