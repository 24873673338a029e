// Unified kernel images: a kernel, its initrd and its description in one EFI program.
#pragma once

#include <string>
#include <vector>

#include "shared/entry.hpp"

namespace tally {

constexpr std::string_view kUkiDirectory = "/EFI/Linux";
constexpr size_t kMaxProfiles = 256;

// An entry for each profile, from the first on. Sets the file's checksum.
Result<std::vector<Entry>> read_uki(Volume& volume, EntryFile& file);

// The options that the entry's image holds itself; none unless it is such an image.
std::string built_in_options(Volume& volume, const Entry& entry);

// A value from text in the form of os-release; empty if the key is absent.
std::string release_field(std::string_view text, std::string_view key);

}  // namespace tally
