// The checks that a release passes before anything changes.
#pragma once

#include "userspace/update/engine/signature_check.hpp"
#include "userspace/update/kinds/kinds.hpp"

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

// A bundle that this device may install.
struct AdmittedBundle {
  // Its digests are those of the decrypted payloads.
  Manifest manifest;
  VerifiedSignature signature;
  std::optional<ContentKey> key;
};

class Admission {
 public:
  // The device must outlive it.
  explicit Admission(Device& device)
      : settings_(device.settings),
        system_(device.system),
        files_(device.files),
        signatures_(device.settings.state_directory, device.files, device.progress, device.read_trust) {}

  const SignatureCheck& signatures() const { return signatures_; }
  // Returns the source's bundle, or an error if the source is unreachable. It throws unless the signature,
  // the required features, `compatible`, the epoch and any recipients are all acceptable. It changes nothing.
  Expected<AdmittedBundle> read_manifest(Source& source, const Journal& journal, Force force) const;
  // Returns nothing if the bundle is not encrypted, and throws if this device cannot decrypt it.
  std::optional<ContentKey> open_key(const Manifest& manifest) const;
  // Throws if the release's epoch is below the device's.
  void check_epoch(const Release& release, const Journal& journal) const;
  // Returns `NoSpace` unless there is room for the payloads and for `needs`.
  Expected<> check_space(const Store& store, const Components& components,
                         std::vector<SpaceNeed> needs) const;

 private:
  const Settings& settings_;
  const RunningSystem& system_;
  FileSystem& files_;
  SignatureCheck signatures_;
};

// Returns the error `FailedBefore` or `NotNewer` if the bundle is sound, but is not to be installed.
Expected<> check_wanted(const Manifest& manifest, const Journal& journal, Force force);
// Returns whether the error is one of those that `check_wanted` returns.
bool is_unwanted(const Error& error);

// Returns the space that the components need, and throws if one does not fit the device.
std::vector<SpaceNeed> check_components(const Components& components);

}  // namespace tally::update
