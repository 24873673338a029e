#include "userspace/setup/loader.hpp"

#include "userspace/esp/entries/installed_kernels.hpp"
#include "userspace/esp/loader/install.hpp"
#include "userspace/esp/partition/loader_files.hpp"
#include "userspace/host/this_host.hpp"
#include "userspace/linux/sysfs_inventory.hpp"
#include "userspace/packages/session.hpp"
#include "userspace/packages/setup.hpp"
#include "userspace/trial/default_watchdog.hpp"
#include "userspace/trial/expectations/units.hpp"

namespace tally {
namespace {

// An ESP that was named may be that of an image, which must not get this machine's kernels.
bool esp_is_this_systems(const Target& target, WriteContext& context) {
  return target.root || !target.esp_path || target.boot_options(context.partitions, context.variables);
}

void with_installer(const Target& target, WriteContext& context,
                    const std::function<void(Installer&)>& action) {
  const OwnerKey key(target.config_directory());
  const bool chains =
      target.may_write_variables() && context.variables.is_available() && context.variables.are_in_files();
  const auto perform = [&](BootOptions* firmware) {
    Installer installer(context.partitions, context.variables, firmware, key, Timestamp::now().boot_id,
                        context.changes, chains ? Installer::Chaining::On : Installer::Chaining::Off);
    action(installer);
  };
  auto firmware = target.boot_options(context.partitions, context.variables);
  try {
    perform(firmware ? &*firmware : nullptr);
  } catch (const VariableRefused& error) {
    if (!target.graceful)
      throw Error(ErrorCode::VariableRefused,
                  format_text("{}; --no-variables does without boot options", error.what()));
    context.changes.warnings.emplace_back(error.what());
    perform(nullptr);
  }
}

// The step does nothing for an image, a chroot or a dry run, and its failure is only a warning.
void on_running_system(const Target& target, Changes& changes,
                       const std::function<void(ServiceManager&)>& step) {
  if (target.dry_run || !is_running_system(target)) return;
  try {
    SystemdBus systemd;
    step(systemd);
  } catch (const Error& error) {
    changes.warnings.emplace_back(error.what());
  }
}

// Records what works and what has failed by now. Otherwise a unit that has always failed here would fail the
// first trial, and apt's hooks would not know that tallyboot is in use.
void record_first_baseline(const Target& target, Changes& changes) {
  on_running_system(target, changes, [&](ServiceManager& systemd) {
    const std::vector<std::string> failed = foreign_failed_units(systemd);
    HistoryFile(target.state_directory()).update([&](History& history) {
      if (history == History()) history.failed_on_last_good_boot = failed;
    });
    const ThisHost host(target);
    if (!host.expectations().has_record()) host.expectations().begin_change();
  });
}

// Starts the loader's unit, which has work to do at shutdown. This boot may have begun before the package was
// there.
void start_loader_unit(const Target& target, WriteContext& context) {
  if (!is_installed(context.partitions)) return;
  on_running_system(target, context.changes, [](ServiceManager& systemd) {
    constexpr const char* kUnit = "tallyboot-loader.service";
    if (systemd.unit(kUnit).state == UnitState::Inactive) systemd.queue(UnitJob::Start, kUnit);
  });
}

std::optional<std::string> failure_of_loader(WriteContext& context) {
  const auto trial = LoaderTrial::read(context.partitions[Partition::Esp]);
  return trial && trial->phase == LoaderTrial::Phase::Failed ? std::optional(trial->describe())
                                                             : std::nullopt;
}

bool has_entry_on_trial(WriteContext& context) {
  const Catalog catalog = read_catalog(context.partitions.volumes(), context.variables);
  return catalog.config.count_always ||
         std::ranges::count(catalog.entries, EntryState::OnTrial, &Entry::state) > 0;
}

void follow_grub(const Target& target, WriteContext& context) {
  if (!is_installed(context.partitions) || !esp_is_this_systems(target, context)) return;
  const KernelSettings settings(target.in_root("/"));
  try {
    InstalledKernels(context.partitions, context.variables, settings, context.changes).follow_grub();
  } catch (const Error& error) {
    context.changes.warnings.push_back(format_text("cannot follow GRUB's options: {}", error.what()));
  }
}

}  // namespace

void prepare_watchdog(const Target& target, WriteContext& context) try {
  if (target.dry_run || !is_running_system(target) || !is_installed(context.partitions)) return;
  SysfsInventory inventory("/sys");
  SystemdBus systemd;
  update_watchdog_defaults(context.partitions, context.variables, {inventory, systemd, "/"}, context.changes);
} catch (const Error& error) {
  context.changes.warnings.push_back(format_text("cannot choose a watchdog: {}", error.what()));
}

void set_up_loader(const Target& target, WriteContext& context, const std::optional<Path>& loader) {
  const KernelSettings settings(target.in_root("/"));
  with_installer(target, context, [&](Installer& installer) {
    const SignedLoader prepared = installer.prepare(loader ? *loader : packaged_loader(target.root));
    if (esp_is_this_systems(target, context))
      InstalledKernels(context.partitions, context.variables, settings, context.changes).create_entries();
    installer.install(prepared);
  });
  follow_grub(target, context);
  record_first_baseline(target, context.changes);
  prepare_watchdog(target, context);
  start_loader_unit(target, context);
}

void renew_loader(const Target& target, WriteContext& context, const std::optional<Path>& loader) {
  with_installer(target, context, [&](Installer& installer) {
    installer.update(loader ? *loader : packaged_loader(target.root));
  });
  follow_grub(target, context);
  if (is_installed(context.partitions)) record_first_baseline(target, context.changes);
  prepare_watchdog(target, context);
  start_loader_unit(target, context);
}

void take_loader_down(const Target& target, WriteContext& context, Removal removal) {
  with_installer(target, context, [&](Installer& installer) {
    const auto successor = installer.successor();
    if (removal == Removal::IfBootable && !successor && is_installed(context.partitions)) {
      throw Error(
          "tallyboot is this machine's only boot loader; install another first, for instance with "
          "grub-install, or run 'tallyctl remove' to go without");
    }
    installer.remove();
    const KernelSettings settings(target.in_root("/"));
    if (successor && esp_is_this_systems(target, context))
      InstalledKernels(context.partitions, context.variables, settings, context.changes).remove_entries();
  });
}

void forget_system(const Target& target, Changes& changes) {
  on_running_system(target, changes, [&](ServiceManager& /*systemd*/) {
    ThisHost(target).expectations().forget();
    if (!snapshot::are_snapshots_enabled(target)) return;
    snapshot::delete_snapshots(target);
    changes.notes.emplace_back("Snapshots are off and deleted.");
  });
  if (snapshot::are_snapshots_enabled(target))
    changes.notes.emplace_back(
        "Snapshots need the loader, and apt stops without them. Run 'tallyctl snapshot disable'.");
}

std::optional<std::string> maintain_loader(const Target& target, WriteContext& context, Moment moment) {
  const bool has_booted = moment == Moment::AfterStartup;
  std::optional<std::string> new_failure;
  const std::optional<std::string> known_failure = failure_of_loader(context);
  with_installer(target, context, [&](Installer& installer) {
    installer.maintain(has_booted ? Installer::BootState::WentWell : Installer::BootState::Unknown);
  });
  if (failure_of_loader(context) != known_failure) new_failure = failure_of_loader(context);
  if (!has_booted) follow_grub(target, context);
  if (!has_booted && is_running_system(target) && has_entry_on_trial(context)) {
    prepare_watchdog(target, context);
    ThisHost(target).expectations().drop_closed_ports();
  }
  // Firmware that cannot rename cannot finish every repair either.
  for (const Partition partition : context.partitions.volumes().partitions()) {
    DirectoryVolume& volume = context.partitions[partition];
    if (const auto note = context.variables.are_in_files() ? pending_rename(volume) : std::nullopt)
      require(repair(volume, *note), "cannot finish renaming " + note->from);
  }
  return new_failure;
}

}  // namespace tally
