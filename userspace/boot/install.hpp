#pragma once

#include <optional>
#include <string>
#include <string_view>
#include <vector>

#include "userspace/boot/partitions.hpp"

namespace tally {

constexpr std::string_view kLoaderPath = "/EFI/tallyboot/tallybootx64.efi";
constexpr std::string_view kRemovableLoaderPath = "/EFI/BOOT/BOOTX64.EFI";
// Where another product's BOOTX64.EFI is kept.
constexpr std::string_view kDisplacedLoaderPath = "/EFI/tallyboot/displacedx64.efi";

// "tallyboot 0.1.0", from the marker in a loader's file; nothing for a file without one, or no file.
std::optional<std::string> loader_identity(const Path& file);
bool is_tallyboot(const std::optional<std::string>& identity);

// The loader that belongs to this program: installed beside it, signed if possible, or in its build tree.
Path packaged_loader();

// Keeps every configuration file that exists. Returns the files that it wrote.
std::vector<Path> install_loader(BootPartitions& partitions, const Path& loader);

}  // namespace tally
