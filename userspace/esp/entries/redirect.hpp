// How an agent in the initramfs sends the boot to another entry.
#pragma once

#include <functional>

#include "shared/variables.hpp"

namespace tally {

// An agent exits with this to have the initramfs reboot.
constexpr int kRebootStatus = 3;

// Has the next boot start that entry, and returns whether it will. `remember` first makes the request
// durable, so that the next boot has `was_redirected`. That one goes on with the kernel that it got, and so
// nothing loops.
bool redirect_boot(Variables& variables, const std::string& entry, bool was_redirected,
                   const std::function<void()>& remember);

}  // namespace tally
