// Works out what happened since the history was last written, on boots that could not write it themselves.
#pragma once

#include "shared/catalog.hpp"
#include "userspace/trial/history/history.hpp"

namespace tally {

struct Timestamp {
  int64_t time = 0;
  std::string boot_id;

  static Timestamp now();
};

// Adds to the history what the loader skipped, the verdicts that waited in NVRAM, the trials that a reset
// ended, and the tries that left no trace. `catalog` is null while the ESP is not mounted. A second call adds
// nothing.
void reconcile(History& history, const Timestamp& timestamp, Variables& variables, Catalog* catalog);

// Keeps a failure in NVRAM, for a fallback that has another /var, or a trial that could mount none.
Status save_verdict_in_nvram(Variables& variables, const Record& record);

}  // namespace tally
