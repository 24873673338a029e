#pragma once

#include "userspace/files/file_system.hpp"
#include "userspace/linux/service_manager.hpp"
#include "userspace/update/device/running_system.hpp"
#include "userspace/update/model/release.hpp"

namespace tally::update {

// Returns the directory that holds each version of the service.
inline Path service_directory(const Path& state_directory, const std::string& name) {
  return state_directory / "services" / name;
}
// Returns the name of the directory that holds this version's "unit" and "tree".
std::string service_version(const ComponentSpec& spec);
// Returns the service's unit, or one for each instance of its template. A removed service has none.
Strings service_units(const ComponentSpec& spec);

// Puts services' units into /run. Which version runs follows from the journal at each boot, so a switch
// writes nothing that a power cut could tear.
class ServiceUnits {
 public:
  enum class IfAttached { Leave, Start };

  ServiceUnits(Path state_directory, const RunningSystem& system, FileSystem& files, ServiceManager& systemd)
      : state_directory_(std::move(state_directory)), system_(system), files_(files), systemd_(systemd) {}

  Path directory_of(const std::string& name) const { return service_directory(state_directory_, name); }

  // Queues the jobs that make `wanted` the running version. Null, or a component without files, stops the
  // service.
  void attach(const std::string& name, const ComponentSpec* wanted, IfAttached if_attached);

 private:
  Path state_directory_;
  const RunningSystem& system_;
  FileSystem& files_;
  ServiceManager& systemd_;
};

}  // namespace tally::update
