// What a kernel's command line says about the system that it starts.
#pragma once

#include <string>
#include <string_view>

#include "shared/entry.hpp"

namespace tally {

// A unified image has its add-ons in a directory beside it, named by its id and this.
constexpr std::string_view kAddonsSuffix = ".extra.d";

// Returns the entry's own options, or else those that are built into its image.
std::string options_of(const Entry& entry, const Volumes& volumes);
// Returns the options of the add-ons that the stub of a unified image loads.
std::string addon_options(const Entry& entry, const Volumes& volumes);

// Returns the value that the kernel takes for `key`, which is the last one; empty if there is none.
std::string option_value(std::string_view options, std::string_view key);
// Returns the device and the subvolume of the root, which tell two installations apart; empty without root=.
std::string root_location(std::string_view options);

enum class Initramfs { Dracut, Other };

// Returns the options that are missing for a panic, or an initramfs that gives up, to reboot the machine.
std::string missing_reboot_options(std::string_view options, Initramfs initramfs);

}  // namespace tally
