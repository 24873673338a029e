#include "userspace/boot/install.hpp"

#include <sys/random.h>
#include <algorithm>

#include "shared/config.hpp"
#include "shared/entry.hpp"
#include "shared/pe.hpp"
#include "shared/safe_rename.hpp"
#include "shared/version.hpp"
#include "userspace/platform/linux_file_system.hpp"

namespace tally {
namespace {

// A unified kernel image may sit at the removable path.
constexpr size_t kMaxLoaderBytes = size_t{512} * 1024 * 1024;

constexpr const char* kOptionName = "tallyboot";
constexpr const char* kPreviousOptionName = "tallyboot (previous loader)";

constexpr std::string_view kLoaderConf = "#timeout 3\n#default debian-*\n";
constexpr std::string_view kTallybootConf =
    "# Added to the options of entries on trial, so that a panic reboots.\n"
    "trial-options panic=10\n"
    "# Reset the machine if a trial hangs for this many seconds.\n"
    "#watchdog 120\n";

bool is_shim(const Path& file) {
  return contains(read_file(file, kMaxLoaderBytes).value_or(""), "UEFI SHIM\n");
}

std::string random_bytes() {
  std::string bytes(kRandomSeedBytes, '\0');
  if (::getentropy(bytes.data(), bytes.size()) != 0)
    throw Error("cannot get random bytes: " + errno_failure().cause);
  return bytes;
}

}  // namespace

std::optional<std::string> loader_identity(const Path& file) {
  constexpr std::string_view kStart = "#### LoaderInfo: ";
  constexpr size_t kMaxIdentityBytes = 256;
  const std::string bytes = read_file(file, kMaxLoaderBytes).value_or("");
  const size_t start = bytes.find(kStart);
  if (start == std::string::npos) return std::nullopt;
  const std::string rest = bytes.substr(start + kStart.size(), kMaxIdentityBytes);
  const size_t end = rest.find(" ####");
  return end == std::string::npos ? std::nullopt : std::optional(rest.substr(0, end));
}

bool is_tallyboot(const std::optional<std::string>& identity) {
  return identity && identity->starts_with(TALLYBOOT_NAME " ");
}

bool is_installed(BootPartitions& partitions) {
  return is_tallyboot(loader_identity(partitions[Partition::Esp].resolve(kLoaderPath)));
}

Path packaged_loader(const std::optional<Path>& root) {
  const Path name = Path(kLoaderPath).filename();
  const Path prefix = std::filesystem::read_symlink("/proc/self/exe").parent_path().parent_path();
  std::vector<Path> places{prefix / "lib/tallyboot" / name, prefix / "efi" / name};
  if (root) places.insert(places.begin(), *root / "usr/lib/tallyboot" / name);
  for (const Path& place : places) {
    for (const Path& path : {Path(place.string() + ".signed"), place}) {
      if (std::filesystem::exists(path)) return path;
    }
  }
  throw Error("the loader is not at " + places.front().string() + "; run 'make install', or give --loader");
}

void Installer::install(const Path& loader) {
  const std::string image = read_loader(loader);
  prepare_directories();
  const Path removable = esp_.resolve(kRemovableLoaderPath);
  const bool keeps_shim = is_shim(removable);
  if (!keeps_shim && !is_tallyboot(loader_identity(removable))) {
    if (const auto other = read_file(removable, kMaxLoaderBytes)) put(kDisplacedLoaderPath, *other);
  }
  place_loader(image);
  register_options(BootOptions::Place::First);
  if (keeps_shim) {
    changes_.notes.push_back(removable.string() + " is shim, and stays.");
  } else {
    put(kRemovableLoaderPath, image);
  }
}

void Installer::update(const Path& loader) {
  const auto installed = loader_identity(esp_.resolve(kLoaderPath));
  if (!is_tallyboot(installed)) {
    changes_.notes.emplace_back("tallyboot is not installed on the ESP.");
    return;
  }
  const std::string image = read_loader(loader);
  if (std::is_gt(compare_versions(*installed, *loader_identity(loader)))) {
    return changes_.notes.push_back("The ESP has " + *installed + ", which is newer.");
  }
  place_loader(image);
  register_options(BootOptions::Place::Keep);
  if (is_tallyboot(loader_identity(esp_.resolve(kRemovableLoaderPath)))) put(kRemovableLoaderPath, image);
}

void Installer::remove() {
  const Path removable = esp_.resolve(kRemovableLoaderPath);
  if (!std::filesystem::exists(removable) || is_tallyboot(loader_identity(removable))) {
    if (const auto other = read_file(esp_.resolve(kDisplacedLoaderPath), kMaxLoaderBytes)) {
      put(kRemovableLoaderPath, *other);
    } else if (std::filesystem::exists(removable)) {
      changes_.remove(removable, removable.parent_path());
      changes_.notes.emplace_back(
          "tallyboot had replaced no other loader. Make sure that the machine has one.");
    }
  }
  if (options_ != nullptr && !changes_.is_dry_run()) {
    options_->withdraw(kPreviousOptionName);
    if (options_->withdraw(kOptionName)) changes_.notes.emplace_back("Removed the firmware's boot option.");
  }
  for (const std::string_view path : {kLoaderPath, kPreviousLoaderPath, kDisplacedLoaderPath}) {
    changes_.remove(esp_.resolve(path), esp_.resolve("/EFI"));
  }
}

std::string Installer::read_loader(const Path& loader) {
  auto image = read_file(loader, kMaxLoaderBytes);
  DirectoryVolume directory(std::filesystem::absolute(loader).parent_path());
  const auto program = PeImage::read(directory, loader.filename().string());
  const auto is_cut = [&](const PeSection& section) {
    return uint64_t{section.offset} + section.size > image->size();
  };
  if (!image || !program || program->machine != TALLYBOOT_PE_MACHINE ||
      !is_tallyboot(loader_identity(loader)) ||
      std::any_of(program->sections.begin(), program->sections.end(), is_cut)) {
    throw Error(concat({loader.string(), " is not a tallyboot loader, or not all of one; give the path of ",
                        Path(kLoaderPath).filename().string()}));
  }
  if (secure_boot_is_on(variables_) && !program->is_signed) {
    throw Error("Secure Boot is on, and " + loader.string() +
                " is not signed; sign it with sbsign, and give --loader");
  }
  return std::move(*image);
}

void Installer::prepare_directories() {
  if (!esp_.exists(kEntriesDirectory)) put("/loader/entries.srel", "type1\n");
  if (!esp_.exists(kLoaderConfPath)) put(kLoaderConfPath, kLoaderConf);
  if (!esp_.exists(kTallybootConfPath)) put(kTallybootConfPath, kTallybootConf);
  if (changes_.is_dry_run()) return;
  for (const Partition partition : partitions_.volumes().partitions()) {
    DirectoryVolume& volume = partitions_[partition];
    LinuxFileSystem().make_directories(volume.resolve(kEntriesDirectory));
    require(reserve_rename_note(volume), "cannot write " + volume.resolve(kRenameNotePath).string());
  }
}

void Installer::place_loader(const std::string& image) {
  const Path target = esp_.resolve(kLoaderPath);
  const auto old = read_file(target, kMaxLoaderBytes);
  if (old && *old != image) {
    // After two updates without a boot between them, the loader to keep is still the first.
    const std::string started =
        replace_all(variables_.get_text(var::kImageIdentifier).value_or(""), '\\', '/');
    const bool has_booted = variables_.get_text(var::kInfo) == loader_identity(target) &&
                            !equal_any_case(started, kPreviousLoaderPath);
    if (has_booted || !(esp_.exists(kPreviousLoaderPath) || esp_.exists(kDisplacedLoaderPath)))
      put(kPreviousLoaderPath, *old);
  }
  put(kLoaderPath, image);
}

// The shim that this boot came through, if any.
std::optional<std::string> Installer::shim() {
  for (const std::string& file : {options_->current_file().value_or(""), std::string(kRemovableLoaderPath)}) {
    if (!file.empty() && is_shim(esp_.resolve(file))) return file;
    if (!secure_boot_is_on(variables_)) break;
  }
  return std::nullopt;
}

void Installer::register_options(BootOptions::Place place) {
  if (options_ == nullptr || changes_.is_dry_run()) return;
  const std::optional<std::string> first_stage = shim();
  const auto option_for = [&](const char* name, std::string_view file) -> BootOption {
    // shim starts the file that its argument names.
    if (first_stage) return {name, *first_stage, replace_all(file, '/', '\\') + " "};
    return {name, std::string(file), ""};
  };
  std::vector<BootOption> wanted{option_for(kOptionName, kLoaderPath)};
  const std::string_view previous =
      esp_.exists(kPreviousLoaderPath) ? kPreviousLoaderPath : kDisplacedLoaderPath;
  if (esp_.exists(previous)) wanted.push_back(option_for(kPreviousOptionName, previous));
  if (options_->publish(wanted, place)) changes_.notes.emplace_back("Registered the firmware's boot option.");
}

void refresh_random_seed(DirectoryVolume& esp, Variables* variables, Changes& changes) {
  const Path seed = esp.resolve(kRandomSeedPath);
  changes.write(seed, random_bytes());
  if (changes.is_dry_run() || variables == nullptr || variables->get(var::kSystemToken)) return;
  require(variables->set(var::kSystemToken, random_bytes()), concat({"cannot set ", var::kSystemToken.name}));
  changes.notes.emplace_back("Created the system token.");
}

}  // namespace tally
