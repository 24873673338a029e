// The checks that a release passes before anything changes.
#pragma once

#include "userspace/update/components/kinds.hpp"

namespace tally::update {

// Says which releases an install takes besides those that are newer than the installed one.
enum class Force {
  // A poll of a web server takes nothing else, and nothing that was ever given up.
  None,
  // A person's request takes any version that has neither failed nor been rolled back.
  AnyVersion,
  // A fleet server's assignment also takes one that was rolled back.
  Assigned,
  // `--force` also takes one that has failed.
  EvenIfFailed,
};

class Admission {
 public:
  Admission(const Settings& settings, FileSystem& files, ReadTrustedKeys read_trusted_keys)
      : settings_(settings), files_(files), read_trusted_keys_(std::move(read_trusted_keys)) {}

  // Returns the source's manifest, or an error if the source is unreachable. It throws unless the signature,
  // the required features, `compatible` and the epoch are all acceptable.
  Expected<Manifest> read_manifest(Source& source, const Journal& journal) const;
  // Throws if the release's epoch is below the device's.
  void check_epoch(const Release& release, const Journal& journal) const;
  // Throws unless there is room for the payloads and for `needs`.
  void check_space(const Store& store, const Components& components, std::vector<SpaceNeed> needs) const;

 private:
  const Settings& settings_;
  FileSystem& files_;
  ReadTrustedKeys read_trusted_keys_;
};

// Returns the error `FailedBefore` or `NotNewer` if the bundle is sound, but is not to be installed.
Expected<> check_wanted(const Manifest& manifest, const Journal& journal, Force force);
// Returns whether the error is one of those that `check_wanted` returns.
bool is_unwanted(const Error& error);

// Returns the space that the components need, and throws if one does not fit the device.
std::vector<SpaceNeed> check_components(const Components& components);

}  // namespace tally::update
