#pragma once

#include "userspace/packages/session.hpp"

namespace tally::snapshot {

// Forks a process that ends the run when its front end exits. It is loaded before dpkg runs, and so still
// works when the hook after dpkg cannot start, or apt leaves that out. `session` is null without a snapshot.
void start_watcher(const Target& target, Session* session, pid_t process);

}  // namespace tally::snapshot
