// Tells this system's entries from those of other systems on the same partitions.
#pragma once

#include "shared/catalog.hpp"
#include "userspace/esp/entries/kernel_settings.hpp"

namespace tally {

// An entry with this line gets its options from GRUB's configuration, and so do the entries that follow it.
constexpr std::string_view kFollowsGrub =
    "# The options follow /boot/grub/grub.cfg. To set your own, write /etc/kernel/cmdline.\n";

struct KernelOptions {
  std::string text;
  bool follows_grub = false;
};

class Installation {
 public:
  // The arguments must outlive it.
  Installation(const KernelSettings& settings, const Catalog& catalog, const Volumes& volumes,
               Variables& variables);

  // Returns the configured token. If the machine id has changed since this system's entries were made, it
  // returns their token, since entries under two tokens would not sort by their versions.
  const std::string& token() const { return token_; }
  // These two also return the values of the existing entries, since they decide the order before the version
  // does.
  std::string machine_id() const;
  std::string sort_key() const;

  bool owns(const Entry& entry) const;
  // Returns whether the entry started the running kernel, or would start the same version.
  bool is_running(const Entry& entry) const;
  // Returns the entry that started this boot, or null if that is none of the catalog's.
  const Entry* booted() const { return booted_; }
  // Returns whether the entry starts this system's root, whoever has made it.
  bool shares_root(const Entry& entry) const;
  bool follows_grub(const Entry& entry) const;
  // Returns the options for a new entry, or nothing if no source has any.
  std::optional<KernelOptions> options() const;

 private:
  const Entry* find_booted() const;
  const Entry* best_own_entry() const;
  std::optional<std::string> find_earlier_token() const;

  const KernelSettings& settings_;
  const Catalog& catalog_;
  Volumes volumes_;
  Variables& variables_;
  std::string token_;
  const Entry* booted_;
};

// Returns the version of the running kernel.
std::string running_version();

}  // namespace tally
