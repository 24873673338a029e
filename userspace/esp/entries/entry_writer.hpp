// Writes the entries of kernels, snapshots, releases and new disks.
#pragma once

#include "shared/catalog.hpp"

namespace tally {

// An entry that follows GRUB gets new options whenever GRUB's change.
enum class OptionsSource { Own, Grub };

// Returns the text of a Type 1 entry that starts that kernel or unified image.
std::string entry_text(const Entry& entry, OptionsSource options = OptionsSource::Own);
// Sets the entry's image, devicetree or a further initrd, by the key of its line.
void add_entry_file(Entry& entry, std::string_view key, std::string path);
// This goes with the writing of a new entry, which must not get a count in NVRAM from an earlier file at its
// path.
void forget_nvram_count(Catalog& catalog, std::string_view path, Variables& variables);

}  // namespace tally
