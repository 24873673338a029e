// What the compiler and the standard containers expect from a C++ runtime.
#pragma once

#include "efi/firmware/uefi.hpp"

namespace tally {

// Call it before anything allocates. `firmware` must outlive every allocation.
void start_runtime(const Firmware& firmware);

}  // namespace tally
