// What kind of machine and firmware this is.
#pragma once

#include "efi/firmware/uefi.hpp"

namespace tally {

// Returns whether Linux will be unable to store a variable, or the firmware may forget one.
bool loses_variables(const Firmware& firmware);
// Returns whether the last update of the system's firmware has failed.
bool has_failed_firmware_update(const Firmware& firmware);
bool runs_in_virtual_machine(std::string_view smbios_table);
// Returns whether the machine's memory is hidden from its host, which is then not to be trusted.
bool is_confidential(const Firmware& firmware);
bool has_bitlocker_volume(const Firmware& firmware);

}  // namespace tally
