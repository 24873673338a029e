// kernel-install's settings, which new entries follow.
#pragma once

#include <cstdint>
#include <optional>
#include <string>

#include "userspace/base/error.hpp"
#include "userspace/esp/entries/kernel_options.hpp"

namespace tally {

// Reads each setting when it is asked for, from the system under `root`.
class KernelSettings {
 public:
  explicit KernelSettings(Path root);

  // Returns whether the root is the system that is running, and no image, chroot or container.
  bool is_running_system() const;
  const Path& root() const { return root_; }

  // Returns the entry token, which starts each entry's name and names the directory of its files.
  std::string token() const;
  // Returns false if the token only follows from the machine id or from os-release, which can change.
  bool has_chosen_token() const;
  std::string machine_id() const;
  // Returns the tries that a new entry gets. Zero means that it gets no counter.
  uint32_t tries() const;
  std::optional<std::string> options() const;
  // Returns the options with which GRUB starts this system's kernels, if it does.
  std::optional<std::string> grub_options() const;
  // Returns the configured devicetree, which it looks for in the kernel package's own directories.
  std::optional<Path> devicetree(const std::string& version) const;
  std::string release_field(std::string_view key) const;
  Initramfs initramfs() const;

 private:
  Path root_;
  Path directory_;
};

// Throws unless `name` can be part of a file name on FAT. `what` names it for the error.
void check_name(std::string_view what, std::string_view name);

}  // namespace tally
