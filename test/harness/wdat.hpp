#pragma once

#include <string>

namespace tally::test {

// An ACPI Watchdog Action Table for the TCO timer of QEMU's q35 machine, where OVMF puts it.
std::string wdat_for_tco_timer();

}  // namespace tally::test
