#include "userspace/boot/kernels.hpp"

#include <algorithm>

#include "shared/bytes.hpp"
#include "shared/glob.hpp"
#include "shared/nvram_counters.hpp"
#include "shared/pe.hpp"
#include "shared/uki.hpp"
#include "userspace/boot/bless.hpp"
#include "userspace/boot/cleanup.hpp"
#include "userspace/boot/entry_editor.hpp"

namespace tally {
namespace {

// FAT holds nothing larger.
constexpr size_t kMaxFileBytes = UINT32_MAX;
// For directories and partly used clusters, and so that the loader can still rename.
constexpr uint64_t kSpareBytes = uint64_t{1024} * 1024;

std::string contents_of(const Path& file) {
  auto bytes = read_file(file, kMaxFileBytes);
  if (!bytes || bytes->empty())
    throw Error(file.string() + " is missing or empty; install the kernel's package again");
  return std::move(*bytes);
}

bool is_staged_name(const Path& file) {
  std::string pattern = "*-";
  for (int digit = 0; digit < 8; ++digit) pattern += "[0-9a-f]";
  return glob_matches(pattern, file.filename().native());
}

}  // namespace

ImageKind identify_image(const Path& file) {
  DirectoryVolume directory(std::filesystem::absolute(file).parent_path());
  require(directory.read(file.filename().string(), 0, 1), "cannot read " + file.string());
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
                                    : EntryEditor(partitions.volumes(), variables).catalog()) {}

std::string Kernels::stem_of(const std::string& version) const {
  check_name("the kernel's version", version);
  return good_name({settings_.token() + "-" + version, std::nullopt, ".conf"}).stem;
}

std::string Kernels::add(const Kernel& kernel) {
  const uint32_t tries = settings_.tries();
  const ImageKind kind = identify_image(kernel.image);
  if (kind != ImageKind::Uki && kind != ImageKind::Pe) {
    throw Error(kernel.image.string() + " is not an EFI program; use a kernel with CONFIG_EFI_STUB");
  }
  const EntryName name{stem_of(kernel.version),
                       tries > 0 ? std::optional(Counter::fresh(tries)) : std::nullopt,
                       kind == ImageKind::Uki ? ".efi" : ".conf"};
  remove_leftovers();
  if (kind == ImageKind::Uki) {
    publish(name, kUkiDirectory, {}, contents_of(kernel.image));
  } else {
    std::vector<NewFile> files;
    const std::string contents = describe(kernel, files);
    publish(name, kEntriesDirectory, std::move(files), contents);
  }
  return name.id();
}

// Named by its contents, so that no file is ever overwritten under an entry that works. It is not
// in TOKEN/VERSION, which kernel-install deletes whatever its plugins decide.
Kernels::NewFile Kernels::stage(const Path& source, const std::string& version, std::string_view role) {
  NewFile file{"", contents_of(source)};
  for (uint32_t sum = crc32(file.bytes);; ++sum) {
    file.path = concat(
        {"/", settings_.token(), "/kernel-", version, "/", role, "-", lower_case(hexadecimal(sum, 8))});
    if (!volume_.exists(file.path) || file_holds(volume_.resolve(file.path), file.bytes)) return file;
  }
}

std::string Kernels::options() {
  if (auto configured = settings_.options()) return std::move(*configured);
  // The running kernel's own line also holds what a trial, or a person in the menu, added for one boot.
  const std::string booted = variables_.get_text(var::kEntrySelected).value_or("");
  for (const Entry& entry : catalog_.entries) {
    if (entry.is_kernel() && equal_any_case(entry.id, booted) && !entry.options.empty()) return entry.options;
  }
  if (booted.empty() && !variables_.get(var::kBootCurrent)) {
    throw Error("the new entry needs options; write them to /etc/kernel/cmdline");
  }
  const std::string running = kernel_command_line();
  std::string kept;
  for (const std::string_view word : split(running, ' ')) {
    if (!word.starts_with("BOOT_IMAGE=") && !word.starts_with("initrd=")) append_words(kept, word);
  }
  return kept;
}

std::string Kernels::describe(const Kernel& kernel, std::vector<NewFile>& files) {
  std::string text;
  const auto line = [&](std::string_view key, const std::string& value) {
    if (!value.empty()) text += concat({key, " ", value, "\n"});
  };
  const auto file_line = [&](std::string_view key, const Path& source) {
    files.push_back(stage(source, kernel.version, key));
    line(key, files.back().path);
  };
  const std::string title = settings_.release_field("PRETTY_NAME");
  const std::string image_id = settings_.release_field("IMAGE_ID");
  line("title", title.empty() ? "Linux " + kernel.version : title);
  line("version", kernel.version);
  // As kernel-install writes them, since both decide the order.
  if (settings_.token() == settings_.machine_id()) line("machine-id", settings_.machine_id());
  line("sort-key", image_id.empty() ? settings_.release_field("ID") : image_id);
  line("options", options());
  file_line("linux", kernel.image);
  if (const auto devicetree = settings_.devicetree(kernel.version)) file_line("devicetree", *devicetree);
  for (const Path& initrd : kernel.initrds) file_line("initrd", initrd);
  return text;
}

void Kernels::publish(EntryName name, std::string_view directory, std::vector<NewFile> files,
                      const std::string& contents) {
  const auto booted = BootedTry::read(variables_);
  const EntryFile* running = booted ? booted->locate(catalog_) : nullptr;
  std::vector<EntryFile> outdated;
  bool is_there = false;
  for (EntryFile* file : catalog_.files()) {
    if (file->partition != partition_ || !equal_any_case(file->name.id(), name.id())) continue;
    // Hooks run more than once for one kernel. One that failed gets new tries, since its modules may have
    // changed.
    const bool is_live = file == running || file->name.state() != EntryState::Bad;
    if (is_live && file_holds(volume_.resolve(file->path()), contents)) {
      is_there = true;
    } else if (file == running && file->name.counter) {
      // If a hook runs on every boot, fresh tries would keep a failing trial rebooting for ever.
      name.counter = Counter::fresh(file->name.counter->left);
    } else if (file->name.counter) {
      outdated.push_back(*file);
    }
  }
  const std::string path = concat({directory, "/", name.file_name()});
  if (!is_there) files.push_back({path, contents});

  uint64_t needed = 0;
  for (const NewFile& file : files)
    needed += file_holds(volume_.resolve(file.path), file.bytes) ? 0 : file.bytes.size();
  const uint64_t available = std::filesystem::space(volume_.root()).available;
  if (needed > 0 && needed + kSpareBytes > available) {
    throw Error(concat({name.id(), " needs ", decimal((needed + kSpareBytes) / 1024), " KiB, and ",
                        volume_.root().string(), " has ", decimal(available / 1024),
                        " KiB free; remove an old kernel, or use 'tallyctl unlink'"}));
  }
  for (const NewFile& file : files) changes_.write(volume_.resolve(file.path), file.bytes);
  if (!is_there)
    std::erase_if(outdated, [&](const EntryFile& file) { return equal_any_case(file.path(), path); });
  unlink_entries(partitions_, catalog_, outdated, changes_);
  if (changes_.is_dry_run() || is_there || !variables_.get(var::kCounters)) return;

  // A count in NVRAM for an earlier file of this name must not pass to the new one.
  std::vector<EntryFile*> others = catalog_.files();
  std::erase_if(others, [&](const EntryFile* file) { return equal_any_case(file->path(), path); });
  require(save_nvram_counters(others, variables_), concat({"cannot set ", var::kCounters.name}));
}

// Of an interrupted install, or of an entry that a blessing replaced.
void Kernels::remove_leftovers() {
  remove_unused(volume_, "/" + settings_.token(), is_staged_name, changes_);
}

// An entry that systemd's plugin wrote has its files in the directory that kernel-install is about to delete.
void Kernels::rescue_files(const Entry& entry, const std::string& version) {
  if (entry.file.partition != partition_ || entry.kind != EntryKind::Linux) return;
  const Path entry_path = volume_.resolve(entry.file.path());
  std::string text = contents_of(entry_path);
  const auto rescue = [&](std::string_view role, const std::string& path) {
    if (!path.starts_with(concat({"/", settings_.token(), "/", version, "/"})) || !volume_.exists(path))
      return;
    const NewFile copy = stage(volume_.resolve(path), version, role);
    const size_t at = text.find(path + "\n");
    if (at == std::string::npos)
      throw Error(entry_path.string() + " is the only good entry; bless another one first");
    changes_.write(volume_.resolve(copy.path), copy.bytes);
    text.replace(at, path.size(), copy.path);
  };
  rescue("linux", entry.image);
  rescue("devicetree", entry.devicetree);
  for (const std::string& initrd : entry.initrds) rescue("initrd", initrd);
  changes_.write(entry_path, text);
}

void Kernels::remove(const std::string& version) {
  const std::string stem = stem_of(version);
  const auto is_doomed = [&](const EntryFile& file) { return equal_any_case(file.name.stem, stem); };
  const std::string prefix = lower_case(settings_.token()) + "-";
  const std::string machine_id = settings_.machine_id();
  const bool has_other =
      std::any_of(catalog_.entries.begin(), catalog_.entries.end(), [&](const Entry& entry) {
        const bool is_ours = lower_case(entry.id).starts_with(prefix) ||
                             (!entry.machine_id.empty() && entry.machine_id == machine_id);
        return is_ours && !is_doomed(entry.file) && entry.is_kernel() && entry.state() == EntryState::Good &&
               check_files(entry, partitions_[entry.file.partition]);
      });
  std::vector<EntryFile> doomed;
  for (const EntryFile* file : catalog_.files()) {
    if (!is_doomed(*file)) continue;
    if (has_other || file->name.counter) {
      doomed.push_back(*file);
    } else {
      changes_.notes.push_back(file->disk_name +
                               " is the only good entry, and stays. Later, use 'tallyctl unlink'.");
    }
  }
  for (const Entry& entry : catalog_.entries) {
    if (!has_other && is_doomed(entry.file) && !entry.file.name.counter) rescue_files(entry, version);
  }
  unlink_entries(partitions_, catalog_, doomed, changes_);
  remove_leftovers();
}

}  // namespace tally
