// Works out what happened since the history was last written, on boots that could not write it themselves.
#pragma once

#include "shared/catalog.hpp"
#include "userspace/health/history.hpp"

namespace tally {

struct Moment {
  int64_t time = 0;
  std::string boot_id;

  static Moment now();
};

// Adds what the loader skipped, verdicts that waited in NVRAM, trials that a reset ended, and tries that left
// no trace. `catalog` is null while the ESP is not mounted. Doing it twice adds nothing.
void catch_up(History& history, const Moment& moment, Variables& variables, Catalog* catalog);

// Keeps a failure in NVRAM, for a fallback that has another /var, or a trial that could mount none.
Status leave_verdict(Variables& variables, const Record& record);

}  // namespace tally
