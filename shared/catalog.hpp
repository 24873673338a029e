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

// At most this many files are read from a directory. Past that, the names that sort lowest are left out.
constexpr size_t kMaxEntryFiles = 2048;

struct RejectedEntry {
  EntryFile file;
  std::string cause;
};

struct Catalog {
  Config config;
  std::vector<Entry> entries;  // best first
  std::vector<RejectedEntry> rejected;
  // These faults did not make any entry unusable. Their paths are relative to their partition.
  std::vector<Problem> esp_problems;
  std::vector<Problem> xbootldr_problems;

  std::vector<Problem>& problems(Partition partition) {
    return partition == Partition::Esp ? esp_problems : xbootldr_problems;
  }
  // Returns the file of every entry, usable or rejected. A file with several entries is listed once.
  std::vector<EntryFile*> files();
  // Gives `file` a new name, in every entry that it holds: an image has one for each profile.
  void set_name(EntryFile& file, const EntryName& name, const std::string& disk_name);
  // Returns the index of that entry, or nothing if it is gone.
  std::optional<size_t> index_of(const StartedEntry& started) const;
  // Returns how much a rename of this file needs protecting: fully, if the machine could not boot without it.
  Protection protection_for(const EntryFile& file, const Volumes& volumes) const;
};

// Reads the configuration and all entries. It writes nothing and cannot fail. An entry that an interrupted
// rename lost is read from the rename note.
Catalog read_catalog(const Volumes& volumes, Variables& variables);

}  // namespace tally
