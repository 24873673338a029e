#pragma once

#include <vector>

#include "efi/firmware/uefi.hpp"

namespace tally {

struct CpuArchitecture;

// While it lives, a processor exception resets the machine at once, and a hang does so after five minutes.
// The firmware's own exception handler would stop with interrupts off, where its watchdog never fires.
class CrashGuard {
 public:
  explicit CrashGuard(const Firmware& firmware);
  CrashGuard(const CrashGuard&) = delete;
  CrashGuard& operator=(const CrashGuard&) = delete;
  ~CrashGuard();

 private:
  CpuArchitecture* cpu_;
  std::vector<INTN> handled_;
};

}  // namespace tally
