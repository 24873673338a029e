// What the end of a transaction makes of the journal. Nothing here touches the machine.
#pragma once

#include "userspace/trial/events.hpp"
#include "userspace/update/state/journal.hpp"

namespace tally::update {

// `failing` are those of the checks that the reverted release has failed that the old one fails too. If that
// shows the release to be innocent, or leaves a doubt, it is only cancelled, and so may be tried again.
void apply_blame(Journal& journal, const FailedChecks& failing);

// Returns the releases that stay when the open transaction has ended, the installed one first.
std::vector<Release> releases_to_keep(const Journal& journal, uint32_t keep);

enum class Reporting { Off, On };

struct Ending {
  // In this, the transaction's record in the history has taken its place.
  Journal journal;
  // Someone has to be told this.
  std::optional<Event> event;
};

Ending end_transaction(const Journal& journal, uint32_t keep, int64_t now, Reporting reporting);

}  // namespace tally::update
