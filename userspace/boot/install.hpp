// Puts the loader on the ESP and into the firmware's boot order, and takes it away again.
#pragma once

#include <optional>
#include <string>
#include <string_view>

#include "shared/product.hpp"
#include "userspace/boot/boot_options.hpp"
#include "userspace/boot/changes.hpp"
#include "userspace/boot/partitions.hpp"

namespace tally {

constexpr std::string_view kLoaderPath = "/EFI/tallyboot/tallyboot" TALLYBOOT_ARCHITECTURE ".efi";
constexpr std::string_view kRemovableLoaderPath = "/EFI/BOOT/BOOT" TALLYBOOT_ARCHITECTURE_UPPER ".EFI";
// Another product's loader from the removable path.
constexpr std::string_view kDisplacedLoaderPath = "/EFI/tallyboot/displaced" TALLYBOOT_ARCHITECTURE ".efi";
// The last tallyboot that booted, before an update.
constexpr std::string_view kPreviousLoaderPath = "/EFI/tallyboot/previous" TALLYBOOT_ARCHITECTURE ".efi";

// "tallyboot 0.1.0", from the marker in a loader's file; nothing for a file without one, or no file.
std::optional<std::string> loader_identity(const Path& file);
bool is_tallyboot(const std::optional<std::string>& identity);
bool is_installed(BootPartitions& partitions);

// The loader that belongs to this program, signed if possible: under `root`, beside it, or in its build tree.
Path packaged_loader(const std::optional<Path>& root);

// At every step, one whole loader stays where the firmware will find it.
class Installer {
 public:
  // Without `options`, the firmware's boot order is left alone.
  Installer(BootPartitions& partitions, Variables& variables, BootOptions* options, Changes& changes)
      : partitions_(partitions),
        esp_(partitions[Partition::Esp]),
        variables_(variables),
        options_(options),
        changes_(changes) {}

  // Keeps every configuration file that exists.
  void install(const Path& loader);
  // Does nothing unless this or an older tallyboot is installed.
  void update(const Path& loader);
  // Leaves the entries and the configuration.
  void remove();

 private:
  std::string read_loader(const Path& loader);
  void prepare_directories();
  void place_loader(const std::string& image);
  void register_options(BootOptions::Place place);
  std::optional<std::string> shim();
  void put(std::string_view path, std::string_view bytes) { changes_.write(esp_.resolve(path), bytes); }

  BootPartitions& partitions_;
  DirectoryVolume& esp_;
  Variables& variables_;
  BootOptions* options_;
  Changes& changes_;
};

// Writes a fresh /loader/random-seed and, unless `variables` is null, a system token if there is none.
void refresh_random_seed(DirectoryVolume& esp, Variables* variables, Changes& changes);

}  // namespace tally
