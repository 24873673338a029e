#pragma once

#include "efi/machine.hpp"
#include "shared/variables.hpp"

namespace tally {

// If tallyctl has asked for it, arms a watchdog and waits for its reset. The boot after that stores the
// result. It starts no kernel and spends no try, and each request is followed once.
void test_watchdog_if_asked(const Config& config, const Entry& next, Variables& variables, Machine& machine);

}  // namespace tally
