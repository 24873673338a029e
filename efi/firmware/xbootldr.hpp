#pragma once

#include <optional>

#include "efi/firmware/file_volume.hpp"

namespace tally {

// Opens the extended boot partition on the ESP's own disk, if there is one that the firmware can read.
std::optional<FileVolume> open_xbootldr(const Firmware& firmware, EFI_HANDLE esp);

}  // namespace tally
