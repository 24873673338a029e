// What is done for the installed release, outside any transaction.
#pragma once

#include "userspace/update/engine/update_state.hpp"

namespace tally::update {

// Hashes what the device has stored of the offered release, and fetches again what is damaged. A stored file
// is named by its digest, so replacing it needs no trial.
Expected<> repair_installed(UpdateState& state, Source& source, const Release& offered);
// Drops the earlier releases that have outlived `keep_for`, unless a transaction is open.
void expire_releases(UpdateState& state);
// If the agent has given up the installed root, and the one that it took instead is healthy, this returns the
// way back to that root's release. It does so only once.
std::optional<Transaction> plan_leaving_broken_root(UpdateState& state, std::optional<Duration> boot_start);

}  // namespace tally::update
