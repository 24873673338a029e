// What we ask of systemd. Every call throws if it does not answer.
#pragma once

#include <cstdint>
#include <string>
#include <vector>

#include "userspace/base/clock.hpp"

namespace tally {

enum class UnitState {
  Active,
  Changing,  // starting, stopping, waiting to restart, or with a job queued
  Inactive,
  Failed,  // and systemd will not try again
  Missing,
  Masked,
};

struct UnitStatus {
  UnitState state = UnitState::Inactive;
  // This is when it last became active, so it changes with each restart.
  Duration active_since{};
  // An active unit that is about to be restarted has a job.
  bool has_job = false;
};

// How a service's main process has fared since the unit was last started by a request.
struct ServiceRuns {
  uint32_t restarts = 0;
  // This reads "exited with 3", or is empty. systemd forgets it when it starts the process again.
  std::string last_failure = {};
};

// These are systemd's own names.
enum class Dependency { Requires, WantedBy, RequiredBy, BoundBy, Triggers, TriggeredBy, Conflicts };

// Which units a listing holds.
enum class UnitFilter { Loaded, Active };

struct RunningService {
  std::string name;
  // This is its unit file, or what masks it.
  std::string file;
  std::vector<std::string> wanted_by;
  uint32_t restarts = 0;
};

// A socket that stays open through a soft reboot, while the service behind it stops.
struct KeptSocket {
  std::string unit;
  // It is empty where each connection gets a service of its own.
  std::string service = {};
};

enum class SystemState { Up, Maintenance, Stopping };

enum class UnitJob { Start, Stop, Restart };

class ServiceManager {
 public:
  virtual ~ServiceManager() = default;

  virtual SystemState system_state() = 0;
  virtual Duration userspace_start() = 0;
  // Returns the unit that this boot set out to reach.
  virtual std::string boot_target() = 0;
  virtual UnitStatus unit(const std::string& name) = 0;
  // Returns nothing of note for a unit that is no service.
  virtual ServiceRuns runs_of(const std::string& name) = 0;
  virtual std::vector<std::string> failed_units() = 0;
  // Returns the units whose jobs are under way, without those that only wait for others.
  virtual std::vector<std::string> busy_units() = 0;
  virtual std::vector<std::string> dependencies_of(const std::string& name, Dependency kind) = 0;
  // Returns the names that match the glob, in order.
  virtual std::vector<std::string> list_units(UnitFilter filter, const std::string& glob) = 0;
  virtual std::vector<RunningService> running_services() = 0;
  // Returns the unit's own name, where `name` is an alias.
  virtual std::string id_of(const std::string& name) = 0;
  virtual std::string file_of(const std::string& name) = 0;
  // Returns how long an inactive unit was active in this boot.
  virtual Duration last_active_time(const std::string& name) = 0;
  // Returns whether the service runs control groups of its own, as a manager of containers does.
  virtual bool delegates(const std::string& service) = 0;
  // Returns the type and the address of each of a socket unit's sockets, such as "Stream" and "[::]:22".
  virtual std::vector<std::pair<std::string, std::string>> sockets_of(const std::string& socket) = 0;
  // Leaves out systemd's own, which the shutdown needs.
  virtual std::vector<KeptSocket> kept_sockets() = 0;

  // These only queue a job. A start forgets earlier failures, which count against the unit's start limit.
  virtual void queue(UnitJob job, const std::string& name) = 0;
  virtual void reload() = 0;

  // Returns a text such as "apt (process 12: upgrading)" for each program that blocks a shutdown. Without
  // logind, there is none, and so this never throws.
  virtual std::vector<std::string> shutdown_inhibitors() = 0;
  // Restarts userspace, on /run/nextroot if that is ready.
  virtual void soft_reboot() = 0;
  // Reboots through the firmware, even where a next root is ready.
  virtual void reboot() = 0;
  // Reboots at once, without systemd and without stopping any unit. It throws anywhere but on the real root
  // of a machine that systemd runs.
  virtual void force_reboot() = 0;
};

}  // namespace tally
