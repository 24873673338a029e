#pragma once

#include <optional>

#include "userspace/esp/partition/boot_options.hpp"
#include "userspace/esp/partition/changes.hpp"
#include "userspace/esp/partition/partitions.hpp"
#include "userspace/esp/partition/system_variables.hpp"
#include "userspace/update/model/settings.hpp"

namespace tally {

// Which system a program works on, and what it may change there.
struct Target {
  std::optional<Path> root;
  std::optional<Path> esp_path;
  std::optional<Path> boot_path;
  std::optional<Path> efivars_path;
  std::optional<Path> config_path;
  std::optional<Path> state_path;
  bool graceful = false;
  bool dry_run = false;
  bool no_variables = false;

  BootPartitions partitions() const { return {esp_path, boot_path, root}; }
  SystemVariables variables() const {
    return {efivars_path.value_or(in_root(kEfivarsPath)),
            [esp = esp_path, top = root] { return BootPartitions::locate_esp(esp, top); }};
  }
  Path config_directory() const { return config_path.value_or(in_root(update::kConfigDirectory)); }
  Path state_directory() const {
    return state_path ? *state_path : in_root(update::configured_state_directory(config_directory()));
  }
  Changes changes() const { return Changes(dry_run ? Changes::Mode::DryRun : Changes::Mode::Real); }
  // An image that is being built is not the machine that builds it.
  bool may_write_variables() const { return !no_variables && (!root || efivars_path); }
  // Returns nothing for an ESP that is a plain directory, or whose variables are not this machine's or cannot
  // be written.
  std::optional<BootOptions> boot_options(BootPartitions& found, SystemVariables& firmware) const {
    if (!may_write_variables() || !firmware.is_available() || firmware.are_in_files()) return std::nullopt;
    auto partition = gpt_partition_at(found[Partition::Esp].root());
    return partition ? std::optional(BootOptions(firmware, std::move(*partition))) : std::nullopt;
  }
  Path in_root(const Path& path) const { return root.value_or("/") / path.relative_path(); }
};

}  // namespace tally
