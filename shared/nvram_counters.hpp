// Where a file cannot be renamed, one EFI variable holds the name that it should have.
#pragma once

#include <span>

#include "shared/entry.hpp"
#include "shared/variables.hpp"

namespace tally {

// Gives each file the name that NVRAM holds for it, if any.
void apply_nvram_counters(std::span<EntryFile* const> files, Variables& variables);

// Stores the names that differ from the disk's. `files` must be all of them: any other record is dropped.
Status save_nvram_counters(std::span<EntryFile* const> files, Variables& variables);

}  // namespace tally
