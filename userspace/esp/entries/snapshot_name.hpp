// The names of the entries that restore a snapshot. A version that starts with '~' sorts below any other, so
// these come after all of their system's kernels, and the newest of them first.
#pragma once

#include "shared/entry.hpp"
#include "shared/text.hpp"

namespace tally {

constexpr std::string_view kSnapshotVersionPrefix = "~snapshot-";

// Returns nothing unless that is the name of a snapshot's entry.
inline std::optional<uint32_t> snapshot_number(const EntryName& name) {
  const size_t at = name.stem.rfind(kSnapshotVersionPrefix);
  if (at == std::string::npos) return std::nullopt;
  return parse_decimal(std::string_view(name.stem).substr(at + kSnapshotVersionPrefix.size()));
}

}  // namespace tally
