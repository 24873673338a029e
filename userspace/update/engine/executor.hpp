// Does the steps that `next_step` names. Each is stored before the next begins, so recovery is the ordinary
// path run again.
#pragma once

#include "userspace/update/engine/next_step.hpp"
#include "userspace/update/engine/update_state.hpp"

namespace tally::update {

// These hold for one engine, whatever the transaction says.
struct RunOptions {
  bool may_reboot = true;
  // At boot, the health checks' deadline counts from this time on the clock.
  std::optional<Duration> boot_start = std::nullopt;
  // This is called once the running system is the one that stays, which may be long before the run ends.
  std::function<void()> on_final_system = [] {};
};

// Takes the open transaction as far as it may go. Without a source, a download opens the one that the journal
// names.
RunResult execute(UpdateState& state, const RunOptions& options, Source* source = nullptr);
// Decides against the open transaction, durably. `execute` then undoes it.
void begin_revert(UpdateState& state, const Revert& revert);

}  // namespace tally::update
