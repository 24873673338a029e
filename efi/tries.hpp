#pragma once

#include "shared/catalog.hpp"

namespace tally {

// Durably counts one try of `file`, which has a counter and belongs to `catalog`: by a rename, or else in
// NVRAM. Updates `file`, and adds to `warnings` if the rename failed.
Status spend_try(EntryFile& file, Catalog& catalog, const Volumes& volumes, Variables& variables,
                 std::vector<std::string>& warnings);

}  // namespace tally
