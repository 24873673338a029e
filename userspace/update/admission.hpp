// The checks that a release passes before anything changes.
#pragma once

#include "userspace/update/components/component.hpp"

namespace tally::update {

// No later attempt can succeed, unless the bundle or the request changes.
class Refused : public Error {
 public:
  using Error::Error;
};

// It is a fine bundle, but older, or tried before.
class Unwanted : public Refused {
 public:
  using Refused::Refused;
};

enum class Insistence {
  Poll,    // takes only what is newer, and was never given up
  Asked,   // takes what has not failed
  Forced,  // takes what has failed too
};

// Checks the signature, `compatible` and the epoch.
Manifest read_manifest(Device& device, const Journal& journal, Source& source);
void check_wanted(const Journal& journal, const Manifest& manifest, Insistence insistence);

// What has to change for the device to be in that state. Components that the release does not name stay.
Transaction plan_update(const Journal& journal, const Release& release);
// To the release before the installed one.
Transaction plan_rollback(const Device& device, const Journal& journal);

// Throws if a component does not fit the device.
Needs check_components(const Components& components);
void check_space(Device& device, const Store& store, const Components& components, Needs needs);

}  // namespace tally::update
