// The verbs that install, update and remove the loader.
#include "userspace/esp/entries/installed_kernels.hpp"
#include "userspace/esp/loader/install.hpp"
#include "userspace/packages/session.hpp"
#include "userspace/packages/setup.hpp"
#include "userspace/programs/tallyctl/before_change.hpp"
#include "userspace/programs/tallyctl/verbs.hpp"
#include "userspace/trial/expectations/units.hpp"

namespace tally {
namespace {

// An ESP that was named may be that of an image, which must not get this machine's kernels.
bool esp_is_this_systems(const Options& options, WriteContext& context) {
  return options.root || !options.esp_path || options.boot_options(context.partitions, context.variables);
}

void with_installer(const Options& options, WriteContext& context,
                    const std::function<void(Installer&)>& action) {
  const OwnerKey key(options.config_directory());
  const bool chains =
      options.may_write_variables() && context.variables.is_available() && context.variables.are_in_files();
  const auto perform = [&](BootOptions* firmware) {
    Installer installer(context.partitions, context.variables, firmware, key, Timestamp::now().boot_id,
                        context.changes, chains ? Installer::Chaining::On : Installer::Chaining::Off);
    action(installer);
  };
  auto firmware = options.boot_options(context.partitions, context.variables);
  try {
    perform(firmware ? &*firmware : nullptr);
  } catch (const VariableRefused& error) {
    if (!options.graceful)
      throw Error(ErrorCode::VariableRefused,
                  format_text("{}; --no-variables does without boot options", error.what()));
    context.changes.warnings.emplace_back(error.what());
    perform(nullptr);
  }
}

// The step does nothing for an image, a chroot or a dry run, and its failure is only a warning.
void on_running_system(const Options& options, Changes& changes,
                       const std::function<void(ServiceManager&)>& step) {
  if (options.dry_run || !is_running_system(options)) return;
  try {
    SystemdBus systemd;
    step(systemd);
  } catch (const Error& error) {
    changes.warnings.emplace_back(error.what());
  }
}

// Records what works and what has failed by now. Otherwise a unit that has always failed here would fail the
// first trial, and apt's hooks would not know that tallyboot is in use.
void record_first_baseline(const Options& options, Changes& changes) {
  on_running_system(options, changes, [&](ServiceManager& systemd) {
    const std::vector<std::string> failed = foreign_failed_units(systemd);
    HistoryFile(options.state_directory()).update([&](History& history) {
      if (history == History()) history.failed_on_last_good_boot = failed;
    });
    const ThisHost host(options);
    if (!host.expectations().has_record()) host.expectations().begin_change();
  });
}

// Starts the loader's unit, which has work to do at shutdown. This boot may have begun before the package was
// there.
void start_loader_unit(const Options& options, WriteContext& context) {
  if (!is_installed(context.partitions)) return;
  on_running_system(options, context.changes, [](ServiceManager& systemd) {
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

void follow_grub(const Options& options, WriteContext& context) {
  if (!is_installed(context.partitions) || !esp_is_this_systems(options, context)) return;
  const KernelSettings settings(options.in_root("/"));
  try {
    InstalledKernels(context.partitions, context.variables, settings, context.changes).follow_grub();
  } catch (const Error& error) {
    context.changes.warnings.push_back(format_text("cannot follow GRUB's options: {}", error.what()));
  }
}

}  // namespace

void install_loader(const Options& options, const std::optional<Path>& loader, EnableSnapshots snapshots) {
  const auto install = [&](WriteContext& context) {
    const KernelSettings settings(options.in_root("/"));
    with_installer(options, context, [&](Installer& installer) {
      const SignedLoader prepared = installer.prepare(loader ? *loader : packaged_loader(options.root));
      if (esp_is_this_systems(options, context))
        InstalledKernels(context.partitions, context.variables, settings, context.changes).create_entries();
      installer.install(prepared);
    });
    follow_grub(options, context);
    record_first_baseline(options, context.changes);
    prepare_watchdog(options, context);
    start_loader_unit(options, context);
  };
  change_files(options, install, [&](Changes& changes) {
    if (snapshots == EnableSnapshots::WhereTheyWork && is_running_system(options))
      snapshot::enable_snapshots_by_default(options, changes);
  });
}

void update_loader(const Options& options, const std::optional<Path>& loader) {
  change_files(options, [&](WriteContext& context) {
    with_installer(options, context, [&](Installer& installer) {
      installer.update(loader ? *loader : packaged_loader(options.root));
    });
    follow_grub(options, context);
    if (is_installed(context.partitions)) record_first_baseline(options, context.changes);
    prepare_watchdog(options, context);
    start_loader_unit(options, context);
  });
}

void remove_loader(const Options& options, Removal removal) {
  const auto remove = [&](WriteContext& context) {
    with_installer(options, context, [&](Installer& installer) {
      const auto successor = installer.successor();
      if (removal == Removal::IfBootable && !successor && is_installed(context.partitions)) {
        throw Error(
            "tallyboot is this machine's only boot loader; install another first, for instance with "
            "grub-install, or run 'tallyctl remove' to go without");
      }
      installer.remove();
      const KernelSettings settings(options.in_root("/"));
      if (successor && esp_is_this_systems(options, context))
        InstalledKernels(context.partitions, context.variables, settings, context.changes).remove_entries();
    });
  };
  change_files(options, remove, [&](Changes& changes) {
    on_running_system(options, changes, [&](ServiceManager& /*systemd*/) {
      ThisHost(options).expectations().forget();
      if (!snapshot::are_snapshots_enabled(options)) return;
      snapshot::delete_snapshots(options);
      changes.notes.emplace_back("Snapshots are off and deleted.");
    });
    if (snapshot::are_snapshots_enabled(options))
      changes.notes.emplace_back(
          "Snapshots need the loader, and apt stops without them. Run 'tallyctl snapshot disable'.");
  });
}

void run_loader_unit(const Options& options, bool has_booted) {
  std::optional<std::string> new_failure;
  change_files(options, [&](WriteContext& context) {
    const std::optional<std::string> known_failure = failure_of_loader(context);
    with_installer(options, context, [&](Installer& installer) {
      installer.maintain(has_booted ? Installer::BootState::WentWell : Installer::BootState::Unknown);
    });
    if (failure_of_loader(context) != known_failure) new_failure = failure_of_loader(context);
    if (!has_booted) follow_grub(options, context);
    if (!has_booted && is_running_system(options) && has_entry_on_trial(context)) {
      prepare_watchdog(options, context);
      ThisHost(options).expectations().drop_closed_ports();
    }
    // Firmware that cannot rename cannot finish every repair either.
    for (const Partition partition : context.partitions.volumes().partitions()) {
      DirectoryVolume& volume = context.partitions[partition];
      if (const auto note = context.variables.are_in_files() ? pending_rename(volume) : std::nullopt)
        require(repair(volume, *note), "cannot finish renaming " + note->from);
    }
  });
  if (new_failure) ThisHost(options)->notify({EventKind::Fallback, {*new_failure}});
}

}  // namespace tally
