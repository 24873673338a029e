// Puts the loader on the ESP and into the firmware's boot order, and takes it away again.
#pragma once

#include "userspace/esp/loader/loader_trial.hpp"
#include "userspace/esp/loader/signed_loader.hpp"

namespace tally {

// At every step, one whole loader that has booted stays where the firmware will find it. A new loader is
// started once through BootNext, and takes over only after that boot has gone well.
class Installer {
 public:
  enum class BootState { Unknown, WentWell };

  // How a new loader gets its trial where there are no boot options.
  enum class Chaining {
    Off,  // it gets none, and takes over at once
    On,   // the loader at the removable path starts it, if that one is ours
  };

  // Without `options`, the firmware's variables are left alone.
  Installer(BootPartitions& partitions, Variables& variables, BootOptions* options, const OwnerKey& key,
            std::string boot_id, Changes& changes, Chaining chaining = Chaining::Off);

  // Returns the loader to pass to `install`, or throws if it could not boot. It may create the owner's key.
  SignedLoader prepare(const Path& file);
  // Installs the loader, which will go first in the boot order. It keeps every configuration file that
  // exists.
  void install(const SignedLoader& loader);
  // Replaces the loader if this or an older tallyboot is installed. The boot order stays.
  void update(const Path& file);
  // Takes a trial to its next phase, and undoes what an upgrade of GRUB or shim did to our boot option.
  void maintain(BootState boot);
  // Removes the loader and its boot options. It leaves the entries and the configuration.
  void remove();
  // Returns the name of the loader that would boot after `remove`.
  std::optional<std::string> successor() { return chain_.successor(); }

 private:
  void offer(const SignedLoader& loader, BootOptions::Place place);
  void ask_for_enrolment(LoaderTrial& trial);
  void advance(LoaderTrial& trial, BootState boot);
  void arm(LoaderTrial& trial);
  void take_over(const std::string& image, BootOptions::Place place);
  void end_trial();
  void withdraw_trial_option();
  void keep_previous(const std::string& image);
  void copy_shim();
  void keep_boot_order();
  bool has_bootable_entry();
  void keep_removable_path();
  bool can_chain();
  bool has_trials() { return options_ != nullptr || can_chain(); }
  // Returns what BootNext holds when it names the loader on trial.
  std::optional<uint16_t> trial_option();
  bool may_write_variables() const { return options_ != nullptr && !changes_.is_dry_run(); }
  void save(const LoaderTrial& trial) { put(kLoaderTrialPath, trial.serialize()); }
  void put(std::string_view path, std::string_view bytes) { changes_.write(esp_.resolve(path), bytes); }
  void erase(std::string_view path) { changes_.remove(esp_.resolve(path), esp_.resolve("/EFI")); }

  BootPartitions& partitions_;
  DirectoryVolume& esp_;
  Variables& variables_;
  BootOptions* options_;
  const OwnerKey& key_;
  std::string boot_id_;
  Changes& changes_;
  BootChain chain_;
  Chaining chaining_;
};

}  // namespace tally
