#include "userspace/esp/entries/installed_kernels.hpp"

#include <sys/stat.h>

#include <algorithm>

#include "shared/version.hpp"
#include "userspace/esp/entries/cleanup.hpp"
#include "userspace/esp/entries/forecast.hpp"
#include "userspace/esp/entries/snapshot_name.hpp"

namespace tally {
namespace {

// Returns whether add-kernel has made it.
bool is_copy(const Entry& entry, const Installation& system) {
  return entry.image.starts_with(format_text("/{}/kernel-", system.token())) &&
         !snapshot_number(entry.file.name);
}

// dpkg gives a file the time of its package's build, so only the time of its inode tells when it came.
bool predates_our_hook(const Path& root, const Path& initrd) {
  struct stat built {};
  return ::stat(initrd.c_str(), &built) == 0 &&
         std::ranges::any_of(std::array{"usr", "usr/local"}, [&](const char* prefix) {
           struct stat hook {};
           return ::stat((root / prefix / "lib/tallyboot/initramfs/steps").c_str(), &hook) == 0 &&
                  built.st_mtime < hook.st_ctime;
         });
}

}  // namespace

bool InstalledKernels::is_running(const Kernel& kernel) const {
  return settings_.is_running_system() && kernel.version == running_version();
}

std::vector<Kernel> InstalledKernels::list() const {
  constexpr std::string_view kPrefix = "vmlinuz-";
  std::vector<Kernel> kernels;
  for (const Path& image : list_directory(settings_.root() / "boot")) {
    const std::string name = image.filename();
    // dracut's rescue image is no version of its own.
    if (!name.starts_with(kPrefix) || name.starts_with("vmlinuz-0-rescue-")) continue;
    Kernel kernel{name.substr(kPrefix.size()), image, {}};
    // These are the names that Debian, Fedora and SUSE use.
    for (const std::string& initrd : {"initrd.img-" + kernel.version, "initramfs-" + kernel.version + ".img",
                                      "initrd-" + kernel.version}) {
      if (kernel.initrds.empty() && std::filesystem::exists(image.parent_path() / initrd))
        kernel.initrds.push_back(image.parent_path() / initrd);
    }
    kernel.lacks_guard =
        !kernel.initrds.empty() && predates_our_hook(settings_.root(), kernel.initrds.front());
    // A backup such as vmlinuz-6.1.dpkg-tmp has neither an initrd nor modules.
    if (!kernel.initrds.empty() || std::filesystem::exists(settings_.root() / "lib/modules" / kernel.version))
      kernels.push_back(std::move(kernel));
  }
  std::sort(kernels.begin(), kernels.end(), [&](const Kernel& a, const Kernel& b) {
    return is_running(a) != is_running(b) ? is_running(a)
                                          : std::is_gt(compare_versions(a.version, b.version));
  });
  return kernels;
}

void InstalledKernels::create_entries() {
  const std::vector<Kernel> kernels = list();
  if (kernels.empty()) return;
  const Kernels before = open();
  const std::vector<Entry>& entries = before.catalog().entries;
  // Where its options are unknown, as in an image with entries of its maker's, any entry may be this
  // system's.
  const auto may_start_it = [&](const Entry& entry) {
    return !before.system().options() || before.system().owns(entry) || before.system().shares_root(entry);
  };
  const bool has_entries = settings_.is_running_system()
                               ? before.system().booted() != nullptr
                               : std::any_of(entries.begin(), entries.end(), may_start_it);
  if (has_entries) return;

  for (const Kernel& kernel : kernels) {
    // What has failed is not tried again, and a unified image needs no second entry.
    const auto stands_for_it = [&](const Entry& entry) {
      return before.system().owns(entry) && entry.file.name.stem.ends_with("-" + kernel.version) &&
             (entry.kind != EntryKind::Linux || (entry.is_bad() && !is_running(kernel)));
    };
    if (std::any_of(entries.begin(), entries.end(), stands_for_it)) continue;
    try {
      open().add(kernel, is_running(kernel) ? Kernels::Record::Running : Kernels::Record::Untried);
    } catch (const Error& error) {
      if (&kernel == &kernels.front() && settings_.is_running_system()) throw;
      changes_.warnings.push_back(format_text("kernel {} gets no entry: {}", kernel.version, error.what()));
    }
  }
  // These are left from a time when tallyboot was installed before.
  for (const Entry& entry : entries) {
    const auto is_its_kernel = [&](const Kernel& kernel) { return kernel.version == entry.version; };
    if (is_copy(entry, before.system()) && std::none_of(kernels.begin(), kernels.end(), is_its_kernel) &&
        !std::filesystem::exists(settings_.root() / "lib/modules" / entry.version)) {
      open().remove(entry.version);
    }
  }
}

void InstalledKernels::follow_grub() {
  if (!settings_.grub_options()) return;
  const Kernels now = open();
  const Installation& system = now.system();
  const Catalog& catalog = now.catalog();
  const BootForecast forecast =
      forecast_boot(catalog, partitions_.volumes(), persistent_preferences(catalog.config, variables_));
  const auto is_own = [&](const BootForecast::Step& step) { return system.owns(*step.entry); };
  const auto step = std::find_if(forecast.steps.begin(), forecast.steps.end(), is_own);
  if (step == forecast.steps.end() || !is_copy(*step->entry, system)) return;
  const Entry& next = *step->entry;

  const auto options = system.options();
  if (!options || !options->follows_grub || !system.follows_grub(next) || next.options == options->text)
    return;
  const auto has_failed_so = [&](const Entry& entry) {
    return entry.is_bad() && entry.id == next.id && entry.options == options->text;
  };
  if (std::any_of(catalog.entries.begin(), catalog.entries.end(), has_failed_so)) return;
  // The way back from a failed kernel leads to what worked. Its options may be the fault, and can wait.
  const Entry* booted = system.booted();
  if (booted != nullptr && booted->is_bad() && booted->options == options->text) return;

  const DirectoryVolume& volume = partitions_[next.file.partition];
  Kernel kernel{next.version, volume.resolve(next.image), {}, next.lacks_guard};
  for (const std::string& path : next.initrds) kernel.initrds.push_back(volume.resolve(path));
  open().add(kernel);
}

void InstalledKernels::remove_entries() {
  if (!settings_.grub_options()) return;
  const Kernels now = open();
  std::vector<EntryFile> copies;
  for (const Entry& entry : now.catalog().entries) {
    if (now.system().owns(entry) && now.system().follows_grub(entry)) copies.push_back(entry.file);
  }
  unlink_entries(partitions_, now.catalog(), copies, changes_);
}

}  // namespace tally
