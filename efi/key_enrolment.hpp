// Enrols Secure Boot keys from /loader/keys/NAME on firmware that is in setup mode.
#pragma once

#include "efi/machine.hpp"
#include "shared/catalog.hpp"

namespace tally {

// The id of a set's entry is this, followed by the set's name.
constexpr std::string_view kKeySetPrefix = "secure-boot-keys-";

// Returns an entry for each set of keys, or none unless keys can be enrolled.
std::vector<Entry> key_set_entries(const Config& config, Volume& esp, Variables& variables);

// Fails if enrolling would surely leave nothing that can start, or if an earlier attempt has not lasted.
Status may_enrol_unasked(const Catalog& catalog, const Volumes& volumes, Variables& variables);
// Removes the marks of an attempt once setup mode has ended.
Status forget_finished_enrolment(Volume& esp, Variables& variables);

// Enrols the set of such an entry, and then resets the machine or turns it off. It returns only on failure.
Failure enrol_keys(const Entry& entry, const Config& config, Volume& esp, Variables& variables,
                   Machine& machine);

}  // namespace tally
