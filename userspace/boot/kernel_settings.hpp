// kernel-install's settings, which new entries follow.
#pragma once

#include <cstdint>
#include <optional>
#include <string>

#include "userspace/platform/error.hpp"

namespace tally {

// Each is read when it is asked for, from the system under `root`.
class KernelSettings {
 public:
  explicit KernelSettings(Path root);

  // The first part of each entry's name, and the directory of its files.
  std::string token() const;
  std::string machine_id() const;
  // Zero means no counter.
  uint32_t tries() const;
  std::optional<std::string> options() const;
  // Within the kernel package's own directories.
  std::optional<Path> devicetree(const std::string& version) const;
  std::string release_field(std::string_view key) const;

 private:
  Path root_;
  Path directory_;
};

// Throws unless it can be part of a file name on FAT. `what` names it for the error.
void check_name(std::string_view what, std::string_view name);

}  // namespace tally
