// What the kind for services needs to know about ports.
#pragma once

#include "userspace/trial/expectations/survey.hpp"

namespace tally {

// Leaves out the unit's sockets that are files.
std::vector<std::pair<Protocol, uint16_t>> ports_of_socket_unit(ServiceManager& systemd,
                                                                const std::string& unit);
// Returns whether something listens on the port, as widely as before.
bool is_served(const Expectation& port, const std::vector<Listener>& listeners);

}  // namespace tally
