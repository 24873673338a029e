// Works out which components a transaction has to change. It looks only at the journal.
#pragma once

#include "userspace/update/state/journal.hpp"

namespace tally::update {

// Returns the transaction that brings the device to the release. Components that the release does not name
// stay.
Transaction plan_update(const Journal& journal, const Release& release);
// Returns the transaction that goes back to a kept release, or `NoEarlierRelease` if a component cannot be
// taken away again.
Expected<Transaction> plan_rollback(const Journal& journal, Release release);
// Returns a transaction that is never stored, through which each installed component can be reached.
Transaction plan_upkeep(const Journal& journal);

}  // namespace tally::update
