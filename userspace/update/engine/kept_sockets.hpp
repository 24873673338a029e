// While the old units stop, systemd refuses to start the service behind a socket, and so fails the socket at
// the first connection. Here the connections wait in the socket's queue for the next userspace instead.
#pragma once

#include <functional>

#include "userspace/files/file_system.hpp"
#include "userspace/linux/service_manager.hpp"

namespace tally::update {

// Calls `soft_reboot` with the kept sockets' services set aside. If that throws, they are put back. `units`
// is systemd's directory below /run, which is left as it was.
void with_connections_queued(FileSystem& files, ServiceManager& systemd, const Path& units,
                             const std::function<void()>& soft_reboot);

}  // namespace tally::update
