#pragma once

#include "userspace/update/engine/engine.hpp"
#include "userspace/update/fleet/contact.hpp"

namespace tally::update {

// Posts what `report_url` has yet to hear: results, and the problems of this poll. docs/fleet.md describes
// the messages. A failure is only a warning, and the next poll tries again.
void post_reports(Contact& contact, Engine& engine, const std::optional<Error>& failure);

}  // namespace tally::update
