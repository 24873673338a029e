#include "userspace/publish/image.hpp"

#include "shared/config.hpp"
#include "userspace/esp/entries/entry_writer.hpp"
#include "userspace/esp/loader/loader_setup.hpp"
#include "userspace/files/linux_file_system.hpp"
#include "userspace/publish/bundler.hpp"
#include "userspace/publish/disk.hpp"
#include "userspace/publish/efi_programs.hpp"
#include "userspace/publish/initramfs.hpp"
#include "userspace/publish/readiness.hpp"
#include "userspace/update/kinds/initramfs_modules.hpp"
#include "userspace/update/kinds/kinds.hpp"
#include "userspace/update/kinds/own_entries.hpp"
#include "userspace/update/state/journal_file.hpp"
#include "userspace/update/transport/directory_source.hpp"

namespace tally::update {
namespace {

constexpr uint32_t kFactoryWatchdogSeconds = 120;
// Without data_size, this much is free until the partition grows.
constexpr uint64_t kSpareDataBytes = 64 * kImageMebibyte;

// Returns the path, or throws now for what would otherwise fail after the whole build.
Path checked_output(const Path& output) {
  Path path = std::filesystem::weakly_canonical(std::filesystem::absolute(output));
  if (std::filesystem::exists(path) && !std::filesystem::is_regular_file(path))
    throw Error(ErrorCode::Usage,
                output.string() + " is no regular file; write to a file, and copy that to the device");
  checked_call(::access(path.parent_path().c_str(), W_OK), "cannot write into", path.parent_path());
  return path;
}

class ImageBuilder {
 public:
  ImageBuilder(const Path& image_file, BundleTerms terms, const Path& output, Progress& progress)
      : recipe_(ImageRecipe::read(image_file)),
        terms_(std::move(terms)),
        output_(checked_output(output)),
        progress_(progress) {
    terms_.product = output_;
    for (const Path& input : {image_file, recipe_.release_file}) keep_apart(input, output_);
    if (!recipe_.secure_boot) return;
    for (const Path& input : {recipe_.secure_boot->key, recipe_.secure_boot->certificate})
      keep_apart(input, output_);
    terms_.secrets.add_file(recipe_.secure_boot->key);
  }

  Release make_disk() {
    const Manifest manifest =
        make_bundle(recipe_.release_file, terms_, scratch_ / "bundle", progress_,
                    [this](const FileTree& root, const RootForm& form) { stage_esp(root, form); });
    stage_data(manifest);
    const uint64_t least = least_data_bytes(scratch_ / "data");
    if (recipe_.data_bytes && *recipe_.data_bytes < least) throw recipe_.lack_of_room("data_size", least);
    const uint64_t data_bytes =
        recipe_.data_bytes.value_or((least + kSpareDataBytes) / kImageMebibyte * kImageMebibyte);
    const Descriptor lock = await_directory(output_.parent_path(), progress_);
    progress_.say("writing " + output_.filename().string());
    write_disk(
        {scratch_ / "esp", recipe_.esp_bytes, scratch_ / "data", data_bytes, manifest.release.digest, time_},
        output_);
    return manifest.release;
  }

  void make_kernel() {
    inspect_release_root(
        recipe_.release_file, terms_, progress_, [&](const FileTree& root, const RootForm& form) {
          const FactoryKernel kernel = prepare(FactoryKernel::in_root(root, recipe_), root, form);
          const Descriptor lock = await_directory(output_.parent_path(), progress_);
          files_.replace(output_, sign(make_uki(kernel, root)));
        });
  }

 private:
  // The root's initramfs may have been built before the key existed.
  FactoryKernel prepare(FactoryKernel kernel, const FileTree& root, const RootForm& form) {
    const DeviceProfile profile =
        require_ready(root, form, kernel, recipe_, terms_.signer.value(), progress_);
    settings_ = profile.settings;
    kernel.initramfs = with_files_added(std::move(kernel.initramfs), agent_files(settings_, profile.trust));
    return kernel;
  }

  std::string sign(std::string program) const {
    if (!recipe_.secure_boot) return program;
    return sign_program(program, *recipe_.secure_boot, time_);
  }

  // Adds to the file if it exists.
  void put(const Path& path, std::string_view bytes) {
    const Path file = scratch_ / "esp" / path.relative_path();
    std::filesystem::create_directories(file.parent_path());
    files_.write(file, {Placement::Mode::File, files_.size_of(file).value_or(0)}, stream_of(bytes), nullptr);
  }

  void stage_kernel(const FactoryKernel& kernel, const FileTree& root) {
    Entry entry;
    entry.title = "Release " + required_key(recipe_.release, "version").text();
    entry.sort_key = "factory";
    if (const auto modules = watchdog_modules_in(kernel.initramfs))
      entry.watchdogs = watchdogs_for(*modules, recipe_.secure_boot.has_value());
    const auto add = [&](std::string_view key, std::string_view bytes) {
      put(Path("/factory") / key, bytes);
      add_entry_file(entry, key, Path("/factory") / key);
    };
    if (!kernel.uki.empty() || recipe_.secure_boot) {
      add("uki", sign(kernel.uki.empty() ? make_uki(kernel, root) : kernel.uki));
    } else {
      entry.options = kernel.options;
      add("linux", kernel.image);
      add("initrd", kernel.initramfs);
      if (!kernel.devicetree.empty()) add("devicetree", kernel.devicetree);
    }
    put(Path(kEntriesDirectory) / kFactoryEntry, entry_text(entry));
  }

  void stage_esp(const FileTree& root, const RootForm& form) {
    stage_kernel(prepare(FactoryKernel::of_release(root, recipe_), root, form), root);
    const std::string loader = sign(loader_in(root));
    const std::string architecture = efi_architecture(root);
    put(format_text("/EFI/tallyboot/tallyboot{}.efi", architecture), loader);
    std::string removable = format_text("/EFI/BOOT/BOOT{}.EFI", architecture);
    std::ranges::transform(removable, removable.begin(), ::toupper);
    put(removable, loader);
    BootPartitions partitions(scratch_ / "esp", std::nullopt);
    Changes changes(Changes::Mode::Real);
    prepare_partitions(partitions, changes);
    if (architecture == "aa64") reserve_variable_files(partitions[Partition::Esp], changes);
    put(kTallybootConfPath, format_text("watchdog {}\n{}", kFactoryWatchdogSeconds,
                                        recipe_.counts_always ? "count-always yes\n" : ""));
    if (recipe_.secure_boot) put(kLoaderConfPath, "editor no\n");

    const uint64_t least = least_esp_bytes(scratch_ / "esp");
    if (recipe_.esp_bytes < least) throw recipe_.lack_of_room("esp_size", least);
    // This kernel stays, beside the running one, its fallback, and the one on trial.
    if (recipe_.esp_bytes < 4 * least)
      progress_.warn(format_text(R"(the ESP may be too small for later kernels; "{}M" holds four)",
                                 4 * least / kImageMebibyte + 1));
  }

  void stage_data(const Manifest& manifest) {
    const Path state = scratch_ / "data" / settings_.state_directory.relative_path();
    files_.make_directories(update_directory(state));
    Store store(files_, progress_, state);
    DirectorySource bundle(files_, scratch_ / "bundle");
    Release release = manifest.release;
    sort_into_starting_order(release.components);
    std::erase_if(release.components, [&](const ComponentSpec& spec) {
      if (kind_of(spec).preinstall == nullptr)
        progress_.warn(
            format_text("only a device can install '{}', so it comes with the first update", spec.name));
      return kind_of(spec).preinstall == nullptr || spec.files.empty();
    });
    std::set<std::string> kept_payloads;
    for (ComponentSpec& spec : release.components) {
      const ComponentKind& kind = kind_of(spec);
      if (kind.fall_back != nullptr) kind.fall_back(spec);
      for (const Payload& payload : spec.files) {
        if (!store.holds(payload)) store.fetch({bundle, payload, spec.name}).value();
        if (kind.keeps_payloads) kept_payloads.insert(payload.file_name());
      }
      kind.preinstall(spec, {files_, store, manifest, state, settings_.state_directory});
    }
    store.keep_only(kept_payloads);
    Journal journal;
    journal.serial = 1;
    journal.epoch = release.epoch;
    journal.kept = {release};
    journal.add({time_, release.version, release.digest, ReleaseResult::Committed, ""});
    JournalFile(files_, state).write(journal);
  }

  ImageRecipe recipe_;
  BundleTerms terms_;
  Path output_;
  Progress& progress_;
  int64_t time_ = source_date().value_or(std::time(nullptr));
  LinuxFileSystem files_;
  Scratch scratch_;
  // These are the root's own.
  Settings settings_;
};

}  // namespace

Release make_disk_image(const Path& image_file, const BundleTerms& terms, const Path& output,
                        Progress& progress) {
  return ImageBuilder(image_file, terms, output, progress).make_disk();
}

void make_kernel_image(const Path& image_file, const BundleTerms& terms, const Path& output,
                       Progress& progress) {
  ImageBuilder(image_file, terms, output, progress).make_kernel();
}

}  // namespace tally::update
