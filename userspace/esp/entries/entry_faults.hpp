// Why an entry that the loader can start would still not boot, or not recover.
#pragma once

#include "shared/catalog.hpp"
#include "userspace/esp/entries/kernel_options.hpp"
#include "userspace/esp/partition/partitions.hpp"

namespace tally {

// Returns what would keep the kernel from starting or from finding its root. Each text names the entry's
// file, the fault and the fix.
std::vector<std::string> find_boot_faults(const Entry& entry, BootPartitions& partitions,
                                          Variables& variables);

// Under Secure Boot, a unified image that has options of its own ignores those of a trial.
bool ignores_trial_options(const Entry& entry, const Volumes& volumes, Variables& variables);
// Returns the options that a trial of the entry lacks to reboot by itself when it fails early.
std::string missing_trial_options(const Entry& entry, const Config& config, const Volumes& volumes,
                                  Variables& variables, Initramfs initramfs);

}  // namespace tally
