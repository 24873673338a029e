// Loading behind shim, whose keys the firmware does not know.
#pragma once

#include "efi/firmware/file_volume.hpp"

namespace tally {

// shim from version 16 on replaces the firmware's LoadImage. An older one only offers this protocol.
struct ShimLock {
  // Unlike UEFI's own functions, it has the System V convention.
  EFI_STATUS (*verify)(const void* image, uint32_t size);
};

TALLYBOOT_PROTOCOL(ShimLock, {0x605dab50, 0xe046, 0x4300, {0xab, 0xb6, 0x3d, 0xd8, 0x10, 0xdd, 0x8b, 0x23}});

// Asks shim to stay after the first image has started, since a fallback or a UKI's stub needs it again.
void retain_shim(const Firmware& firmware);

// Loads a program that the firmware or shim trusts. It sets `image` if there is anything to unload, even on
// failure.
EFI_STATUS load_verified_image(const Firmware& firmware, FileVolume& volume, std::string_view path,
                               EFI_HANDLE& image);
// Returns whether shim loaded the image in place of the firmware, as it does from version 16 on.
bool was_loaded_by_shim(const Firmware& firmware, EFI_HANDLE image);

}  // namespace tally
