// The start, the end and the verdict of one run of the package manager.
#pragma once

#include "userspace/packages/session.hpp"

namespace tally::snapshot {

// These record what works, and what the run has removed. A failure is only logged.
void begin_run(const Target& target, const std::string& command, bool has_snapshot);
void end_run(const Target& target);
bool is_run_open();

// Ends the run's snapshot interval, checks the machine, and acts on a failure as the settings say.
void judge_run(Session& session);

}  // namespace tally::snapshot
