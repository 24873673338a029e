#include "userspace/esp/entries/kernels.hpp"

#include <algorithm>

#include "shared/bytes.hpp"
#include "shared/glob.hpp"
#include "shared/pe.hpp"
#include "shared/uki.hpp"
#include "shared/version.hpp"
#include "userspace/esp/entries/bless.hpp"
#include "userspace/esp/entries/cleanup.hpp"
#include "userspace/esp/entries/entry_editor.hpp"
#include "userspace/esp/entries/entry_faults.hpp"
#include "userspace/esp/entries/entry_writer.hpp"
#include "userspace/esp/entries/forecast.hpp"
#include "userspace/esp/entries/kernel_watchdogs.hpp"

namespace tally {
namespace {

// FAT holds nothing larger.
constexpr size_t kMaxFileBytes = UINT32_MAX;

std::string contents_of(const Path& file) {
  auto bytes = read_file(file, kMaxFileBytes);
  if (!bytes || bytes->empty())
    throw Error(ErrorCode::NotFound,
                file.string() + " is missing or empty; install the kernel's package again");
  return std::move(*bytes);
}

}  // namespace

bool is_staged_name(const Path& file) {
  std::string pattern = "*-";
  for (int digit = 0; digit < 8; ++digit) pattern += "[0-9a-f]";
  return glob_matches(pattern, file.filename().native());
}

// The copy is not in TOKEN/VERSION, which kernel-install deletes whatever its plugins decide.
NewFile stage_file(DirectoryVolume& volume, const std::string& token, const std::string& version,
                   std::string_view role, const Path& source) {
  NewFile file{"", contents_of(source)};
  for (uint32_t sum = crc32(file.bytes);; ++sum) {
    file.path = format_text("/{}/kernel-{}/{}-{}", token, version, role, lower_case(hexadecimal(sum, 8)));
    if (!volume.exists(file.path) || file_holds(volume.resolve(file.path), file.bytes)) return file;
  }
}

ImageKind identify_image(const Path& file) {
  DirectoryVolume directory(std::filesystem::absolute(file).parent_path());
  require(directory.read(file.filename().string(), 0, 1), "cannot read", file);
  const auto image = PeImage::read(directory, file.filename().string());
  if (!image) return ImageKind::Unknown;
  if (image->has(".linux")) return ImageKind::Uki;
  return image->has(".cmdline") || image->has(".dtb") || image->has(".initrd") ? ImageKind::Addon
                                                                               : ImageKind::Pe;
}

Kernels::Kernels(BootPartitions& partitions, Variables& variables, const KernelSettings& settings,
                 Changes& changes)
    : partitions_(partitions),
      partition_(partitions.volumes().partitions().back()),
      volume_(partitions[partition_]),
      variables_(variables),
      settings_(settings),
      changes_(changes),
      catalog_(changes.is_dry_run() ? read_catalog(partitions.volumes(), variables)
                                    : EntryEditor(partitions.volumes(), variables).catalog()),
      system_(settings, catalog_, partitions.volumes(), variables) {}

std::string Kernels::stem_of(const std::string& version) const {
  check_name("the kernel's version", version);
  return good_name({system_.token() + "-" + version, std::nullopt, ".conf"}).stem;
}

std::string Kernels::add(const Kernel& kernel, Record record) {
  const uint32_t tries = record == Record::Running ? 0 : settings_.tries();
  const ImageKind kind = identify_image(kernel.image);
  if (kind != ImageKind::Uki && kind != ImageKind::Pe) {
    throw Error(kernel.image.string() + " is not an EFI program; use a kernel with CONFIG_EFI_STUB");
  }
  const EntryName name{stem_of(kernel.version),
                       tries > 0 ? std::optional(Counter::fresh(tries)) : std::nullopt,
                       kind == ImageKind::Uki ? ".efi" : ".conf"};
  remove_leftovers();
  if (kind == ImageKind::Uki) {
    publish(name, kUkiDirectory, {}, contents_of(kernel.image), Addons(kernel.image, name, volume_));
  } else {
    std::vector<NewFile> files;
    const std::string contents = describe(kernel, files);
    publish(name, kEntriesDirectory, std::move(files), contents, Addons());
  }
  if (!changes_.is_dry_run()) warn_of_faults(name);
  return name.id();
}

std::string Kernels::describe(const Kernel& kernel, std::vector<NewFile>& files) {
  const auto options = system_.options();
  if (!options) {
    throw Error(format_text("the new entry needs options; write them to {}",
                            (settings_.root() / "etc/kernel/cmdline").native()));
  }
  const auto stage = [&](std::string_view role, const Path& source) {
    return files.emplace_back(stage_file(volume_, system_.token(), kernel.version, role, source)).path;
  };
  Entry entry;
  entry.title = settings_.release_field("PRETTY_NAME");
  if (entry.title.empty()) entry.title = "Linux " + kernel.version;
  entry.version = kernel.version;
  entry.machine_id = system_.machine_id();
  entry.sort_key = system_.sort_key();
  entry.options = options->text;
  entry.watchdogs = feedable_watchdogs(settings_.root(), kernel.version, secure_boot_is_on(variables_));
  entry.lacks_guard = kernel.lacks_guard;
  entry.image = stage("linux", kernel.image);
  if (const auto devicetree = settings_.devicetree(kernel.version))
    entry.devicetree = stage("devicetree", *devicetree);
  for (const Path& initrd : kernel.initrds) entry.initrds.push_back(stage("initrd", initrd));
  return entry_text(entry, options->follows_grub ? OptionsSource::Grub : OptionsSource::Own);
}

void Kernels::publish(EntryName name, std::string_view directory, std::vector<NewFile> files,
                      const std::string& contents, const Addons& addons) {
  const auto booted = BootedTry::read(variables_);
  const EntryFile* running = booted ? booted->locate(catalog_) : nullptr;
  std::vector<EntryFile> outdated;
  bool is_there = false;
  for (EntryFile* file : catalog_.files()) {
    if (file->partition != partition_ || !equal_any_case(file->name.id(), name.id())) continue;
    // Hooks run more than once for one kernel. One that failed gets new tries, since its modules may have
    // changed.
    const bool is_live = file == running || file->name.state() != EntryState::Bad;
    if (is_live && !addons.differ() && file_holds(volume_.resolve(file->path()), contents)) {
      is_there = true;
    } else if (file == running && file->name.counter) {
      // If a hook runs on every boot, fresh tries would keep a failing trial rebooting for ever.
      name.counter = Counter::fresh(file->name.counter->left);
    } else if (file->name.counter) {
      outdated.push_back(*file);
    }
  }
  const std::string path = format_text("{}/{}", directory, name.file_name());
  if (!is_there) files.push_back({path, contents});

  std::vector<NewFile> all = addons.files();
  const size_t addon_count = all.size();
  std::move(files.begin(), files.end(), std::back_inserter(all));
  make_room(partitions_, catalog_, system_, variables_, name, all, changes_);
  addons.install(changes_);
  for (const NewFile& file : std::span(all).subspan(addon_count))
    changes_.write(volume_.resolve(file.path), file.bytes);
  if (!is_there)
    std::erase_if(outdated, [&](const EntryFile& file) { return equal_any_case(file.path(), path); });
  unlink_entries(partitions_, catalog_, outdated, changes_);
  if (!changes_.is_dry_run() && !is_there) forget_nvram_count(catalog_, path, variables_);
}

void Kernels::warn_of_faults(const EntryName& name) {
  const Volumes volumes = partitions_.volumes();
  const Catalog now = read_catalog(volumes, variables_);
  const auto is_new = [&](const Entry& entry) {
    return entry.file.partition == partition_ && equal_any_case(entry.id, name.id());
  };
  const auto entry = std::find_if(now.entries.begin(), now.entries.end(), is_new);
  if (entry == now.entries.end()) return;
  for (std::string& fault : find_boot_faults(*entry, partitions_, variables_))
    changes_.warnings.push_back(std::move(fault));

  const std::string missing =
      missing_trial_options(*entry, now.config, volumes, variables_, settings_.initramfs());
  if (!missing.empty() && ignores_trial_options(*entry, volumes, variables_)) {
    changes_.warnings.push_back(format_text(
        "{}: if it fails early, it waits for ever; add '{}' to /etc/kernel/cmdline, and build it again",
        partitions_.path_of(entry->file), missing));
  }
  // That a newer kernel of this system comes first is no surprise.
  const auto is_newer = [&](const Entry& other) {
    return system_.owns(other) && !other.is_bad() &&
           std::is_gt(compare_versions(other.file.name.stem, name.stem));
  };
  if (std::any_of(now.entries.begin(), now.entries.end(), is_newer)) return;
  if (auto holdback = explain_precedence(*entry, now, volumes, variables_))
    changes_.warnings.push_back(std::move(*holdback));
}

// Removes the files of an interrupted install, and those of an entry that a blessing replaced.
void Kernels::remove_leftovers() {
  remove_unused(volume_, "/" + system_.token(), is_staged_name, changes_);
}

// An entry that systemd's plugin wrote has its files in the directory that kernel-install is about to delete.
void Kernels::rescue_files(const Entry& entry, const std::string& version) {
  if (entry.file.partition != partition_ || entry.kind != EntryKind::Linux) return;
  const Path entry_path = volume_.resolve(entry.file.path());
  std::string text = contents_of(entry_path);
  const auto rescue = [&](std::string_view role, const std::string& path) {
    if (!path.starts_with(format_text("/{}/{}/", system_.token(), version)) || !volume_.exists(path)) return;
    const NewFile copy = stage_file(volume_, system_.token(), version, role, volume_.resolve(path));
    const size_t at = text.find(path + "\n");
    if (at == std::string::npos)
      throw Error(entry_path.string() + " is the only good entry; bless another one first");
    changes_.write(volume_.resolve(copy.path), copy.bytes);
    text.replace(at, path.size(), copy.path);
  };
  rescue("linux", entry.image);
  for (const EntryPart& part : entry.parts()) {
    // An extra's name says what it is, so it cannot take a copy's.
    if (part.key != "extra") rescue(part.key, std::string(part.path));
  }
  changes_.write(entry_path, text);
}

void Kernels::remove(const std::string& version) {
  const std::string stem = stem_of(version);
  const auto is_of_version = [&](const EntryFile& file) {
    return equal_any_case(file.name.stem, stem) ||
           equal_any_case(file.name.stem, format_text("{}{}", stem, kFormerSuffix));
  };
  const bool has_other =
      std::any_of(catalog_.entries.begin(), catalog_.entries.end(), [&](const Entry& entry) {
        return system_.owns(entry) && !is_of_version(entry.file) && entry.state() == EntryState::Good &&
               check_files(entry, partitions_[entry.file.partition]);
      });
  std::vector<EntryFile> doomed;
  for (const EntryFile* file : catalog_.files()) {
    if (!is_of_version(*file)) continue;
    if (has_other || file->name.counter) {
      doomed.push_back(*file);
    } else {
      changes_.notes.push_back(file->disk_name +
                               " is the only good entry, and stays. Later, use 'tallyctl unlink'.");
    }
  }
  for (const Entry& entry : catalog_.entries) {
    if (!has_other && is_of_version(entry.file) && !entry.file.name.counter) rescue_files(entry, version);
  }
  unlink_entries(partitions_, catalog_, doomed, changes_);
  remove_leftovers();
}

}  // namespace tally
