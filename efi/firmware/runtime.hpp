// The entry point, and what the compiler and the standard containers expect from a C++ runtime.
#pragma once

#include "efi/firmware/uefi.hpp"

namespace tally {

// Each EFI program defines this.
EFI_STATUS run(const Firmware& firmware);

}  // namespace tally
