#pragma once

#include "efi/firmware/uefi.hpp"
#include "shared/variables.hpp"
#include "shared/volume.hpp"

namespace tally {

// Linux reads a 32-bit size from this table, and then that many bytes.
constexpr EFI_GUID kRandomSeedTable{
    0x1ce1e5bc, 0x7ceb, 0x42f2, {0x81, 0xe5, 0x8a, 0xad, 0xf1, 0x80, 0xf5, 0x7b}};

// Derives two seeds from the ESP's. One replaces it, and only then does the kernel get the other.
Status pass_random_seed(const Firmware& firmware, Variables& variables, Volume& esp, uint64_t ticks);

}  // namespace tally
