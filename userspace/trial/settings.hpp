// health.toml and health.d/*.toml. docs/health.md describes the keys.
#pragma once

#include <optional>
#include <string>
#include <string_view>
#include <vector>

#include "userspace/base/clock.hpp"
#include "userspace/base/error.hpp"

namespace tally {

enum class OnFailure { Reboot, MarkBad, Stay };

struct CommandCheck {
  std::string name;
  std::vector<std::string> command;
  Duration timeout = std::chrono::seconds(10);
};

struct HealthSettings {
  Duration deadline = std::chrono::minutes(5);
  Duration stable_for = std::chrono::seconds(10);
  Duration max_pause = std::chrono::hours(6);
  OnFailure on_failure = OnFailure::Reboot;
  std::vector<std::string> units;
  bool no_failed_units = true;
  std::vector<std::string> ignore_failed;
  bool compare = true;
  std::vector<std::string> ignore;
  std::vector<CommandCheck> checks;
  std::vector<Path> greenboot_dirs{"/usr/lib/greenboot", "/etc/greenboot"};
  // Each fault reads "file:line: what to fix". A faulty key keeps its default, and the other keys hold.
  std::vector<std::string> faults;

  bool needs_systemd() const { return no_failed_units || !units.empty(); }
  // Returns whether `ignore` or `ignore_failed` names the unit or the expectation.
  bool ignores(std::string_view name) const;
};

// The directories of greenboot's scripts are by default those of the system in `root`.
HealthSettings read_health_settings(const Path& config_directory, const Path& root = "/");

}  // namespace tally
