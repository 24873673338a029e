// The entry that this boot is trying, and its blessing.
#pragma once

#include <optional>
#include <string>
#include <string_view>

#include "shared/catalog.hpp"
#include "shared/report.hpp"

namespace tally {

// Returns the loader's report, or nothing if another loader started this boot.
std::optional<Report> read_report(Variables& variables);

struct BootedTry {
  std::optional<Partition> partition;  // only our loader says which
  std::string path;                    // on the disk, when the loader left it
  EntryName name;                      // always with a counter
  std::optional<uint32_t> checksum = std::nullopt;

  // Returns nothing unless the loader counted this boot.
  static std::optional<BootedTry> read(Variables& variables);
  // Returns the entry's file under whichever name it has now: as booted, marked bad, or blessed. Returns null
  // if it is gone.
  EntryFile* locate(Catalog& catalog) const;
};

enum class BlessState { Clean, Indeterminate, Dirty, Good, Bad };

// Returns systemd-bless-boot's word for the state.
std::string_view bless_word(BlessState state);
BlessState bless_state(Catalog& catalog, Variables& variables);

// Gives the booted entry that state, and returns its new name.
EntryName bless(const Volumes& volumes, Variables& variables, EntryState state);

}  // namespace tally
