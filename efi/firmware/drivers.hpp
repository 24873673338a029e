#pragma once

#include "efi/firmware/file_volume.hpp"

namespace tally {

// Starts the drivers in /EFI/systemd/drivers, such as one for XBOOTLDR's file system. Returns what went
// wrong.
std::vector<std::string> load_drivers(const Firmware& firmware, FileVolume& esp);

}  // namespace tally
