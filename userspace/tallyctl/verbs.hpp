// Each verb prints its own result, and throws if it cannot do its work.
#pragma once

#include <cstdint>
#include <optional>
#include <string>

#include "shared/counter.hpp"
#include "userspace/tallyctl/options.hpp"

namespace tally {

enum class Exit { Success = 0, Failure = 1, Usage = 2 };

void show_status(const Options& options);
void show_list(const Options& options);
void show_plan(const Options& options);
void show_history(const Options& options);
Exit show_diagnoses(const Options& options);
Exit show_health(const Options& options, bool once);

void install(const Options& options, const std::optional<Path>& loader);
// Without a state, only prints the present one.
void bless_booted(const Options& options, std::optional<EntryState> state);
void mark_entry(const Options& options, const std::string& id, EntryState state);
void arm_entry(const Options& options, const std::string& id, uint32_t tries);
void choose_entry(const Options& options, const Variable& variable, const std::string& id);

// The units' own verbs.
Exit run_trial_unit(const Options& options);
Exit run_record_unit(const Options& options);
void run_watchdog_unit(const Options& options);

}  // namespace tally
