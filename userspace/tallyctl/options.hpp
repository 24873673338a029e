#pragma once

#include <optional>

#include "userspace/boot/partitions.hpp"
#include "userspace/platform/efivarfs.hpp"

namespace tally {

enum class Format { Text, ShortJson, PrettyJson };

// The flags that every verb takes.
struct Options {
  std::optional<Path> esp_path;
  std::optional<Path> boot_path;
  Path efivars_path{kEfivarsPath};
  Path config_directory = "/etc/tallyboot";
  Path state_directory = "/var/lib/tallyboot";
  Format format = Format::Text;

  BootPartitions partitions() const { return {esp_path, boot_path}; }
  Efivarfs variables() const { return Efivarfs(efivars_path); }
};

}  // namespace tally
