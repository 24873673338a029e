// The loaders on the ESP, and how to tell them apart.
#pragma once

#include <optional>
#include <string>
#include <string_view>

#include "shared/product.hpp"
#include "userspace/esp/partition/partitions.hpp"

namespace tally {

constexpr std::string_view kLoaderDirectory = "/EFI/tallyboot";
constexpr std::string_view kLoaderPath = "/EFI/tallyboot/tallyboot" TALLYBOOT_ARCHITECTURE ".efi";
constexpr std::string_view kRemovableLoaderPath = "/EFI/BOOT/BOOT" TALLYBOOT_ARCHITECTURE_UPPER ".EFI";
// Another product's loader is moved here from the removable path.
constexpr std::string_view kDisplacedLoaderPath = "/EFI/tallyboot/displaced" TALLYBOOT_ARCHITECTURE ".efi";
// An update keeps the last tallyboot that booted here.
constexpr std::string_view kPreviousLoaderPath = "/EFI/tallyboot/previous" TALLYBOOT_ARCHITECTURE ".efi";
// These are our copies of the distribution's shim, and of the MokManager that shim looks for beside itself.
constexpr std::string_view kShimPath = "/EFI/tallyboot/shim" TALLYBOOT_ARCHITECTURE ".efi";
constexpr std::string_view kMokManagerPath = "/EFI/tallyboot/mm" TALLYBOOT_ARCHITECTURE ".efi";
// shim's fallback program makes a boot option from this file when the firmware has lost its options.
constexpr std::string_view kBootCsvPath = "/EFI/tallyboot/BOOT" TALLYBOOT_ARCHITECTURE_UPPER ".CSV";

// Returns the program's bytes, or nothing if there is no such file.
std::optional<std::string> read_program(const Path& file);
// Returns "tallyboot 0.2.0", from the marker in a loader; nothing for a program without one.
std::optional<std::string> identity_in(std::string_view program);
std::optional<std::string> loader_identity(const Path& file);
bool is_tallyboot(const std::optional<std::string>& identity);
bool is_shim(const Path& file);
bool is_installed(BootPartitions& partitions);

// Returns the loader that belongs to this program: under `root`, beside it, or in its build tree. It prefers
// a signed copy, unless that is left from another version.
Path packaged_loader(const std::optional<Path>& root);
// Returns the file's bytes. It throws unless they are a whole tallyboot loader for this processor.
std::string read_loader(const Path& file);

}  // namespace tally
