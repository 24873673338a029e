// Keeps entries for the kernels that Debian's packages have put into /boot, on a machine that came from GRUB.
#pragma once

#include "userspace/esp/entries/kernels.hpp"

namespace tally {

class InstalledKernels {
 public:
  InstalledKernels(BootPartitions& partitions, Variables& variables, const KernelSettings& settings,
                   Changes& changes)
      : partitions_(partitions), variables_(variables), settings_(settings), changes_(changes) {}

  // Gives each kernel an entry: a good one to the running kernel, and a counted one to the others. It does
  // nothing on a system that boots from entries already. It throws if the first one does not fit, and warns
  // of the others.
  void create_entries();
  // Adds a trial entry, once, if update-grub has changed the options. update-grub itself calls no hook.
  void follow_grub();
  // Removes the entries that stand in for GRUB's. Nothing keeps them current once tallyboot is gone.
  void remove_entries();

 private:
  Kernels open() { return {partitions_, variables_, settings_, changes_}; }
  // Returns the kernels in /boot: the running one first, and then from the newest to the oldest.
  std::vector<Kernel> list() const;
  bool is_running(const Kernel& kernel) const;

  BootPartitions& partitions_;
  Variables& variables_;
  const KernelSettings& settings_;
  Changes& changes_;
};

}  // namespace tally
