#pragma once

#include "shared/catalog.hpp"

namespace tally {

// Durably counts one try of `file`, which belongs to `catalog`: by a rename, or else in NVRAM. A file without
// a counter gets one first. Updates `file`, and adds to `warnings` if the rename failed.
Status spend_try(EntryFile& file, Catalog& catalog, const Volumes& volumes, Variables& variables,
                 std::vector<std::string>& warnings);

}  // namespace tally
