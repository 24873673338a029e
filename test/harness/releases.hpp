// Bundles for a guest, made by the real tallyupdate.
#pragma once

#include "test/harness/guest.hpp"

namespace tally::test {

// The guest trusts their key, and finds each in /mnt/VERSION. It is unhealthy if its options or its root
// have "sick".
class Releases {
 public:
  // `settings` go into the guest's update.toml.
  explicit Releases(Guest& guest, const std::string& settings = "");

  // From these components, whose paths are relative to `sources`.
  Path add(const std::string& version, const std::string& components) const;
  // The component for Debian's kernel, with `version=VERSION` and the agent in its initramfs.
  static std::string kernel(const std::string& version, const std::string& options = "");
  // The component for a root, in the tree sources/VERSION. That is a copy of `base`, or else of the guest's
  // own root, which `script` has changed. With a base, it is an increment.
  std::string root(const std::string& version, const std::string& base = "", const std::string& script = "");
  // In `sources`, with every owner and attribute kept.
  std::string run_as_root(const std::string& script) const;

  // Gives the guest a disk with all that has been added.
  void attach();
  // The same, and waits until it is up.
  void start_guest(const std::string& stem = "1-old");
  // For a run that reboots. Its output goes to the console.
  void install(const std::string& version, const std::string& flags = "") const;
  // Until a message of this boot says how that release ended.
  std::string await_ending(const std::string& version) const;

  // Installs a root, and gives the seconds from its request to reboot until multi-user.target is back.
  double time_switch(const std::string& version, const std::string& flags,
                     const std::string& stem = "1-old") const;

  Workspace sources;

 private:
  Guest& guest_;
  bool has_roots_ = false;
};

}  // namespace tally::test
