#pragma once

#include "efi/firmware/uefi.hpp"

namespace tally {

// Returns the table's bytes, or none if the firmware has no table with that signature.
std::string_view find_acpi_table(const Firmware& firmware, std::string_view signature);

}  // namespace tally
