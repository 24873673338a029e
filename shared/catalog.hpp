// Everything that the boot partitions offer, read the same way by the loader and by tallyctl.
#pragma once

#include <string>
#include <string_view>
#include <vector>

#include "shared/config.hpp"
#include "shared/entry.hpp"
#include "shared/report.hpp"
#include "shared/safe_rename.hpp"
#include "shared/variables.hpp"
#include "shared/volume.hpp"

namespace tally {

// For each directory. Past it, the names that sort lowest are left out.
constexpr size_t kMaxEntryFiles = 2048;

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
  // Of the entries and of the rejected ones, each once.
  std::vector<EntryFile*> files();
  // Gives `file` a new name, in every entry that it holds: an image has one for each profile.
  void set_name(EntryFile& file, const EntryName& name, const std::string& disk_name);
  // Returns the index of that entry, or nothing if it is gone.
  std::optional<size_t> index_of(const StartedEntry& started) const;
  // Whether the machine could boot if a power cut took this file away.
  Protection protection_for(const EntryFile& file, const Volumes& volumes) const;
};

// Only reads, and cannot fail. An entry that an unrepaired rename lost is read from its note.
Catalog read_catalog(const Volumes& volumes, Variables& variables);

}  // namespace tally
