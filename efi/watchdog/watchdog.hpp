// Hardware watchdogs. The firmware's own timer ends when the kernel takes over; these keep running.
#pragma once

#include <memory>

#include "efi/firmware/uefi.hpp"
#include "shared/report.hpp"

namespace tally {

class Watchdog {
 public:
  virtual ~Watchdog() = default;

  // Starts the timer. The machine resets after `seconds` without feeding.
  virtual Result<ArmedWatchdog> arm(uint32_t seconds) = 0;
  virtual Status disarm() = 0;
};

// Each of these returns null on a machine without that device, and changes nothing.
std::unique_ptr<Watchdog> find_wdat(const Firmware& firmware);
std::unique_ptr<Watchdog> find_i6300esb(const Firmware& firmware);
std::unique_ptr<Watchdog> find_tco(const Firmware& firmware);

}  // namespace tally
