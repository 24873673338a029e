// Each verb prints its own result, and throws if it cannot do its work.
#pragma once

#include <cstdint>
#include <optional>
#include <string>

#include "shared/counter.hpp"
#include "userspace/boot/kernels.hpp"
#include "userspace/cli/options.hpp"

namespace tally {

void show_status(const Options& options);
// In the text format of Prometheus.
void show_metrics(const Options& options);
void show_list(const Options& options);
void show_plan(const Options& options);
void show_history(const Options& options);
Exit show_diagnoses(const Options& options);
Exit show_health(const Options& options, bool once);

Exit show_installed(const Options& options);
// For the extended partition, the ESP's if there is none.
void show_partition_path(const Options& options, Partition wanted);
void identify_kernel(const Path& image);

enum class LoaderAction { Install, Update, Remove };

void manage_loader(const Options& options, LoaderAction action, const std::optional<Path>& loader);
void renew_random_seed(const Options& options);
void unlink_entry(const Options& options, const std::string& pattern);
void clean_up(const Options& options);
void add_kernel(const Options& options, const Kernel& kernel);
void remove_kernel(const Options& options, const std::string& version);
// Without a state, only prints the present one.
void bless_booted(const Options& options, std::optional<EntryState> state);
void mark_entry(const Options& options, const std::string& id, EntryState state);
void arm_entry(const Options& options, const std::string& id, uint32_t tries);
void choose_entry(const Options& options, const Variable& variable, const std::string& id);
void choose_timeout(const Options& options, const Variable& variable, const std::string& text);
// Without a wish, only prints whether the next boot goes to the firmware's setup.
void choose_setup(const Options& options, std::optional<bool> wanted);
// Otherwise a new run of tries could be taken for the old one, and go unrecorded.
void forget_tries(const Options& options, const std::string& id);

void serve_rauc(const Options& options, const std::vector<std::string>& words);

// The units' own verbs.
Exit run_trial_unit(const Options& options);
Exit run_record_unit(const Options& options);
void run_watchdog_unit(const Options& options);

}  // namespace tally
