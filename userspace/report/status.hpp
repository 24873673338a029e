// The one model of the status. render.hpp has a renderer for each output.
#pragma once

#include "userspace/esp/loader/loader_trial.hpp"
#include "userspace/host/target.hpp"
#include "userspace/packages/apt/packages.hpp"
#include "userspace/packages/state.hpp"
#include "userspace/trial/history/history.hpp"
#include "userspace/update/device/reboot_holds.hpp"
#include "userspace/update/engine/unit_states.hpp"
#include "userspace/update/state/poll_record.hpp"
#include "userspace/update/state/trust_record.hpp"

namespace tally {

struct BootStatus {
  std::string firmware;
  std::string loader;
  std::string installed;
  std::optional<LoaderTrial> loader_trial;
  std::string esp;
  std::string xbootldr;
  std::string booted;
  std::string reason;
  std::string blessing;
  std::optional<Counter> counter;
  std::string watchdog;
  std::string next;
  std::string next_detail;
  // These say why this boot is unhealthy, and why each entry that has failed did so.
  std::string degraded;
  std::vector<Record> failures;
  // These are the failures of the entries that would have booted in place of the running one.
  std::vector<Record> passed_over;
  Strings warnings;
  // If this is set, the boot partitions cannot be read, and all else is empty.
  std::optional<Error> fault;
};

struct PackageStatus {
  snapshot::State state;
  snapshot::Holds holds;
  std::string warning;

  // Returns the last restore until a later change has passed its trial, or null.
  const snapshot::Undo* current_undo() const;
};

struct ReleaseStatus {
  // This is empty if it cannot be read, and `fault` then says why.
  update::Journal journal = {};
  std::optional<Error> fault = std::nullopt;
  update::PollRecord poll = {};
  update::TrustRecord trust = {};
  int64_t time = 0;

  // Only the updater can find out the rest.
  Strings warnings = {};
  std::vector<update::UnitReport> units = {};
  update::WorkDone progress = {};
  std::vector<update::RebootHolds::Hold> holds = {};

  // Returns the release that has been launched and awaits its verdict, or null.
  const update::Release* on_trial() const;
  // Returns the release that is under way, or else the installed one.
  const update::Release& desired() const;
  update::ComponentState state_of(const update::ComponentSpec& spec) const;
};

struct MachineStatus {
  BootStatus boot;
  PackageStatus packages;
  ReleaseStatus releases;
};

// These need no root, and keep each fault in the result.
MachineStatus read_status(const Target& target);
ReleaseStatus read_release_status(const Target& target);
// Adds what only the updater can find out, but for the progress. It throws if the journal cannot be read.
ReleaseStatus read_release_status(const Target& target, update::Device& device);

}  // namespace tally
