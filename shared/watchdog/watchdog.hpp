// Hardware watchdogs. The firmware's own timer ends when the kernel takes over; these keep running.
#pragma once

#include <memory>
#include <optional>

#include "shared/result.hpp"
#include "shared/watchdog/board.hpp"

namespace tally {

class Watchdog {
 public:
  virtual ~Watchdog() = default;

  // Starts the timer, and returns the seconds without feeding after which the machine resets.
  virtual Result<uint32_t> arm(Board& board, uint32_t seconds) = 0;
  virtual Status disarm(Board& board) = 0;
  virtual bool can_be_stopped() const { return true; }
  // Keeps Linux's driver from stopping an armed timer when it loads, even if nothing can stop it after that.
  virtual void lock(Board& /*board*/) {}
  // Starts an armed timer again that the firmware has stopped on its way out. It must not allocate memory.
  virtual void outlast_firmware(Board& /*board*/) {}
  // Returns the ports of a TCO timer, which userspace can feed without a driver.
  virtual std::optional<uint16_t> tco_port() const { return std::nullopt; }
};

// Each driver's file defines one. It returns null on a machine without that device, or where Linux would give
// it no driver.
using FindWatchdog = std::unique_ptr<Watchdog>(Inventory& machine);

constexpr uint16_t kIntel = 0x8086;

// Returns the first PCI function of that vendor whose device id is wanted.
std::optional<size_t> find_pci_function(Inventory& machine, uint16_t vendor, bool (*is_wanted)(uint16_t));

}  // namespace tally
