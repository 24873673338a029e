// The verbs that install, update and remove the loader.
#include "userspace/boot/install.hpp"
#include "userspace/boot/installed_kernels.hpp"
#include "userspace/health/catch_up.hpp"
#include "userspace/health/checks.hpp"
#include "userspace/health/history_file.hpp"
#include "userspace/platform/surroundings.hpp"
#include "userspace/platform/systemd_bus.hpp"
#include "userspace/tallyctl/verbs.hpp"
#include "userspace/tallyctl/work.hpp"

namespace tally {
namespace {

// An ESP that was named may be that of an image, which must not get this machine's kernels.
bool esp_is_this_systems(const Options& options, Work& work) {
  return options.root || !options.esp_path || options.boot_options(work.partitions, work.variables);
}

void with_installer(const Options& options, Work& work, const std::function<void(Installer&)>& action) {
  const OwnerKey key(options.config_directory());
  const auto perform = [&](BootOptions* firmware) {
    Installer installer(work.partitions, work.variables, firmware, key, Moment::now().boot_id, work.changes);
    action(installer);
  };
  auto firmware = options.boot_options(work.partitions, work.variables);
  try {
    perform(firmware ? &*firmware : nullptr);
  } catch (const VariableRefused& error) {
    if (!options.graceful) throw Error(concat({error.what(), "; --no-variables does without boot options"}));
    work.changes.warnings.emplace_back(error.what());
    perform(nullptr);
  }
}

// The step does nothing for an image, a chroot or a dry run, and its failure is only a warning.
void on_running_system(const Options& options, Changes& changes,
                       const std::function<void(ServiceManager&)>& step) {
  if (options.root || options.esp_path || options.dry_run || !is_booted_machine()) return;
  try {
    SystemdBus systemd;
    step(systemd);
  } catch (const Error& error) {
    changes.warnings.emplace_back(error.what());
  }
}

// Otherwise a unit that has always failed here would fail the first trial.
void record_first_baseline(const Options& options, Changes& changes) {
  on_running_system(options, changes, [&](ServiceManager& systemd) {
    const std::vector<std::string> failed = foreign_failed_units(systemd);
    HistoryFile(options.state_directory()).update([&](History& history) {
      if (history == History()) history.failed_on_last_good_boot = failed;
    });
  });
}

// It has work to do at shutdown, and this boot may have begun before the package was there.
void start_loader_unit(const Options& options, Work& work) {
  if (!is_installed(work.partitions)) return;
  on_running_system(options, work.changes, [](ServiceManager& systemd) {
    constexpr const char* kUnit = "tallyboot-loader.service";
    if (systemd.unit(kUnit).state == UnitState::Inactive) systemd.queue(UnitJob::Start, kUnit);
  });
}

void follow_grub(const Options& options, Work& work) {
  if (!is_installed(work.partitions) || !esp_is_this_systems(options, work)) return;
  const KernelSettings settings(options.in_root("/"));
  try {
    InstalledKernels(work.partitions, work.variables, settings, work.changes).follow_grub();
  } catch (const Error& error) {
    work.changes.warnings.push_back(concat({"cannot follow GRUB's options: ", error.what()}));
  }
}

}  // namespace

void install_loader(const Options& options, const std::optional<Path>& loader) {
  change_files(options, [&](Work& work) {
    const KernelSettings settings(options.in_root("/"));
    with_installer(options, work, [&](Installer& installer) {
      const SignedLoader prepared = installer.prepare(loader ? *loader : packaged_loader(options.root));
      if (esp_is_this_systems(options, work))
        InstalledKernels(work.partitions, work.variables, settings, work.changes).adopt();
      installer.install(prepared);
    });
    follow_grub(options, work);
    record_first_baseline(options, work.changes);
    start_loader_unit(options, work);
  });
}

void update_loader(const Options& options, const std::optional<Path>& loader) {
  change_files(options, [&](Work& work) {
    with_installer(options, work, [&](Installer& installer) {
      installer.update(loader ? *loader : packaged_loader(options.root));
    });
    follow_grub(options, work);
    start_loader_unit(options, work);
  });
}

void remove_loader(const Options& options, Removal removal) {
  change_files(options, [&](Work& work) {
    with_installer(options, work, [&](Installer& installer) {
      const auto successor = installer.successor();
      if (removal == Removal::IfBootable && !successor && is_installed(work.partitions)) {
        throw Error(
            "tallyboot is this machine's only boot loader; install another first, for instance with "
            "grub-install, or run 'tallyctl remove' to go without");
      }
      installer.remove();
      const KernelSettings settings(options.in_root("/"));
      if (successor && esp_is_this_systems(options, work))
        InstalledKernels(work.partitions, work.variables, settings, work.changes).abandon();
    });
  });
}

void run_loader_unit(const Options& options, bool has_booted) {
  change_files(options, [&](Work& work) {
    with_installer(options, work, [&](Installer& installer) {
      installer.settle(has_booted ? Installer::BootState::WentWell : Installer::BootState::Unknown);
    });
    if (!has_booted) follow_grub(options, work);
  });
}

}  // namespace tally
