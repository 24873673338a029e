// What `status`, the login message and the metrics show.
#pragma once

#include "userspace/esp/loader/loader_trial.hpp"
#include "userspace/programs/cli/options.hpp"
#include "userspace/trial/history/history.hpp"
#include "userspace/update/state/journal.hpp"
#include "userspace/update/state/poll_record.hpp"
#include "userspace/update/state/trust_record.hpp"

namespace tally {

struct SystemStatus {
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
  std::vector<std::string> warnings;
};

struct UpdateStatus {
  // This is empty if it cannot be read, and `fault` then says why.
  update::Journal journal;
  std::optional<Error> fault;
  update::PollRecord poll;
  update::TrustRecord trust;

  // Returns the release that has been launched and awaits its verdict, or null.
  const update::Release* on_trial() const;
};

// Throws if the boot partitions cannot be read.
SystemStatus read_status(const Options& options);
UpdateStatus read_update_status(const Options& options);

}  // namespace tally
