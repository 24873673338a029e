// What a run needs before it can have an engine: the lock on the update directory, and a journal.
#pragma once

#include "userspace/base/descriptor.hpp"
#include "userspace/update/engine/admission.hpp"

namespace tally::update {

// Throws `Busy` while another run holds the lock.
Descriptor lock_or_refuse(Device& device);
// Takes the lock, even from a run that is downloading or reverting a server's release, since the server may
// want something else by now. Returns nothing if any other run holds it.
std::optional<Descriptor> lock_for_poll(Device& device);
// Stops the run that holds the lock, if there is one.
Descriptor lock_by_cancelling(Device& device);

// Throws if the journal cannot be read. `--force` with a sound bundle sets a damaged one aside instead.
void require_journal(Device& device, Source& source, Force force);

}  // namespace tally::update
