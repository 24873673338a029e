// Works out which components a transaction has to change. It changes nothing.
#pragma once

#include "userspace/update/kinds/component.hpp"

namespace tally::update {

// Returns the transaction that brings the device to the release. Components that the release does not name
// stay.
Transaction plan_update(const Journal& journal, const Release& release);
// Does the same, with the full image in place of each increment that does not fit the device.
Transaction plan_fitting_update(const Journal& journal, Release release,
                                const std::function<Components(Transaction&)>& make_components,
                                Progress& progress);
// Returns the transaction that goes back to a kept release, or `NoEarlierRelease` if a component cannot be
// taken away again.
Expected<Transaction> plan_rollback(const Journal& journal, Release release);
// Returns each payload that has yet to arrive, with its component. With a source, they are in the order in
// which that can send them.
std::vector<std::pair<Component*, Payload>> missing_payloads(const Components& components, const Store& store,
                                                             const Source* source);
// Returns a transaction that is never stored, through which each installed component can be reached.
Transaction plan_upkeep(const Journal& journal);

}  // namespace tally::update
