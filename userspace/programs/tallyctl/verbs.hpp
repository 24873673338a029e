// Each verb prints its own result, and throws if it cannot do its work.
#pragma once

#include <cstdint>
#include <optional>
#include <string>

#include "shared/counter.hpp"
#include "userspace/esp/entries/kernels.hpp"
#include "userspace/programs/cli/options.hpp"
#include "userspace/setup/loader.hpp"
#include "userspace/trial/history/finding.hpp"

namespace tally {

void show_status(const Options& options);
// Prints the status in the text format of Prometheus.
void show_metrics(const Options& options);
// Prints nothing unless an update has been undone or this boot is degraded.
void show_login_message(const Options& options);
void show_list(const Options& options);
void show_plan(const Options& options);
void show_history(const Options& options);
Exit show_diagnoses(const Options& options);
// Runs the health checks. With `CheckScope::All`, it runs them only once.
Exit show_health(const Options& options, bool once, CheckScope scope);
// Lists what the next trial would be held to.
void show_expectations(const Options& options);

Exit show_installed(const Options& options);
// Prints the partition's path. Without an extended partition, it prints the ESP's for that too.
void show_partition_path(const Options& options, Partition wanted);
void identify_kernel(const Path& image);

enum class EnableSnapshots { WhereTheyWork, No };

// Without a `loader`, these two take the one that came with this program.
void install_loader(const Options& options, const std::optional<Path>& loader, EnableSnapshots snapshots);
void update_loader(const Options& options, const std::optional<Path>& loader);
void remove_loader(const Options& options, Removal removal);
void renew_random_seed(const Options& options);
void unlink_entry(const Options& options, const std::string& pattern);
void clean_up(const Options& options);
void add_kernel(const Options& options, const Kernel& kernel);
void remove_kernel(const Options& options, const std::string& version);
// Gives the booted entry that state. Without a state, it only prints the present one.
void bless_booted(const Options& options, std::optional<EntryState> state);
void mark_entry(const Options& options, const std::string& id, EntryState state);
void arm_entry(const Options& options, const std::string& id, uint32_t tries);
void choose_entry(const Options& options, const Variable& variable, const std::string& id);
void choose_timeout(const Options& options, const Variable& variable, const std::string& text);
// Has the next boot test the watchdog, or forgets that request and its result.
void try_watchdog(const Options& options, bool is_wanted);
// Sets whether the next boot goes to the firmware's setup. Without `wanted`, it only prints that.
void choose_setup(const Options& options, std::optional<bool> wanted);

void add_mirror(const Options& options, const Path& device);
// `esp` is a device, or the UUID of a partition that is gone.
void remove_mirror(const Options& options, const std::string& esp);
void sync_mirrors(const Options& options, bool is_forced);
void list_mirrors(const Options& options);

void enable_snapshots(const Options& options);
void disable_snapshots(const Options& options);
void list_snapshots(const Options& options);
void show_snapshot_diff(const Options& options, uint32_t number);
void create_snapshot(const Options& options, const std::string& note);
// Has the next boot restore that snapshot. Without a number, it withdraws the request.
void restore_snapshot(const Options& options, std::optional<uint32_t> number);
void delete_snapshot(const Options& options, uint32_t number);
void lift_holds(const Options& options);

void serve_rauc(const Options& options, const std::vector<std::string>& words);

// The systemd units run the verbs below.
Exit run_trial_unit(const Options& options);
Exit run_record_unit(const Options& options);
void run_retrial_unit(const Options& options);
Exit run_watchdog_unit(const Options& options);
// Prints the table that an initramfs goes by. Each line has a name, a module, its parent, its identity and
// its parameters.
void print_watchdog_drivers();
// It runs when start-up is over, and again at shutdown.
void run_loader_unit(const Options& options, bool has_booted);
void run_sleep_unit(const Options& options);
void run_snapshot_unit(const Options& options);
// It runs before the machine hibernates, and again when it has woken up.
void run_hibernate_unit(const Options& options, bool is_leaving);

}  // namespace tally
