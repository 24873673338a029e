// Everything that the boot partitions offer, read the same way by the loader and by tallyctl.
#pragma once

#include <string>
#include <string_view>
#include <vector>

#include "shared/config.hpp"
#include "shared/entry.hpp"
#include "shared/safe_rename.hpp"
#include "shared/variables.hpp"
#include "shared/volume.hpp"

namespace tally {

// For each directory. Past it, the names that sort lowest are left out.
constexpr size_t kMaxEntryFiles = 2048;

#if defined(__x86_64__)
constexpr std::string_view kArchitecture = "x64";
#elif defined(__aarch64__)
constexpr std::string_view kArchitecture = "aa64";
#endif

struct RejectedEntry {
  EntryFile file;
  std::string cause;
};

struct Catalog {
  Config config;
  std::vector<Entry> entries;  // best first
  std::vector<RejectedEntry> rejected;
  // Faults that cost no entry. Paths are within their partition.
  std::vector<Problem> esp_problems;
  std::vector<Problem> xbootldr_problems;

  std::vector<Problem>& problems(Partition partition) {
    return partition == Partition::Esp ? esp_problems : xbootldr_problems;
  }
  // Of the entries and of the rejected ones.
  std::vector<EntryFile*> files();
  // Whether the machine could boot if a power cut took this file away.
  Protection protection_for(const EntryFile& file, const Volumes& volumes) const;
};

// Only reads, and cannot fail. An entry that an unrepaired rename lost is read from its note.
Catalog read_catalog(const Volumes& volumes, Variables& variables);

}  // namespace tally
