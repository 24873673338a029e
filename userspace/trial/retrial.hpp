// Applies the rule of blame to the entries that have failed, and gives the innocent ones new tries.
#pragma once

#include "userspace/trial/host.hpp"

namespace tally {

// The updater's entries have this sort key. It judges their releases itself.
constexpr std::string_view kUpdaterSortKey = "0-tallyupdate";

// Returns the mildest blame among the failures that no boot has been compared with yet, and that failure's
// checks.
std::pair<Blame, FailedChecks> blame_for_last_failures(const History& history, const FailedChecks& failing);

// `failing` are the checks that the running version fails. Returns a text for each entry that it has newly
// taken the place of.
Strings blame_failed_entries(Host& host, const FailedChecks& failing);

// When the checks were made: for a boot's verdict, or while the machine was running.
enum class Sighting { AtBoot, Later };

// Gives new tries to the acquitted entries whose checks hold again. Returns whether a change is still
// waiting.
bool retry_acquitted_entries(Host& host, const FailedChecks& failing, Sighting sighting);

}  // namespace tally
