#pragma once

#include "efi/machine.hpp"
#include "shared/variables.hpp"

namespace tally {

// BitLocker's key stays sealed if the TPM has measured this loader. So where there is such a volume, this has
// the firmware start Windows's own boot option after a reset. It returns if there is no need or no way.
void reboot_for_bitlocker(Variables& variables, Machine& machine);

}  // namespace tally
