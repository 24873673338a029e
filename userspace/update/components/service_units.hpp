// Services' versions in the store, and their units in /run. Which version runs follows from the journal at
// each boot, so a switch writes nothing that a power cut could tear.
#pragma once

#include "userspace/update/device.hpp"

namespace tally::update {

// Holds a directory for each version.
Path service_directory(const Device& device, const std::string& name);
// That directory has "unit" and "tree".
std::string service_version(const Spec& spec);

enum class IfAttached { Leave, Start };

// Queues the jobs that make `wanted` the running version. Null, or a spec without files, stops the service.
void attach_service(Device& device, const std::string& name, const Spec* wanted, IfAttached if_attached);

}  // namespace tally::update
