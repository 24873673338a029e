// ACPI's Watchdog Action Table: the register accesses that drive a board's watchdog.
#pragma once

#include <cstdint>
#include <optional>
#include <string_view>
#include <vector>

#include "shared/watchdog/board.hpp"

namespace tally {

enum class WdatAction { Feed = 1, SetCountdown = 6, Start = 9, Stop = 11, SetReboot = 17, ClearStatus = 33 };

struct WdatWrite {
  WdatAction action;
  Register target;
  uint8_t shift;
  uint32_t mask;
  std::optional<uint32_t> value;  // absent where the countdown is written
  bool preserves;

  uint64_t apply(uint64_t current, uint32_t countdown) const;
};

struct WdatTable {
  uint32_t period_milliseconds = 0;
  uint32_t min_count = 0;
  uint32_t max_count = 0;
  std::vector<WdatWrite> writes;

  // Returns nothing if the table is disabled or damaged, or needs a kind of register that we cannot reach. It
  // also does so if Linux would ignore the table, since nobody could then feed the watchdog.
  static std::optional<WdatTable> parse(std::string_view bytes);
  // Returns the nearest count that the device can take.
  uint32_t count_for(uint32_t seconds) const;
  bool can(WdatAction action) const;
};

// Returns whether Linux leaves the TCO timer without a driver, as it does for any table but one that uses the
// memory of the real-time clock.
bool wdat_displaces_tco(std::string_view bytes);

}  // namespace tally
