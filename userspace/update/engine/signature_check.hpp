// Judges a manifest's signature by whom the device trusts, by what it has learnt since, and by the time.
#pragma once

#include "userspace/update/bundle/signed_manifest.hpp"
#include "userspace/update/device/running_system.hpp"
#include "userspace/update/device/seams.hpp"

namespace tally::update {

struct VerifiedSignature {
  SignatureTerms terms;
  // This leads from the signer to a trusted authority. It is empty if the key itself is trusted.
  Chain chain;
  ClockReading clock;
};

class SignatureCheck {
 public:
  SignatureCheck(Path state_directory, FileSystem& files, Progress& progress, ReadTrust read_trust)
      : state_directory_(std::move(state_directory)),
        files_(files),
        progress_(progress),
        read_trust_(std::move(read_trust)) {}

  // Returns whom the device trusts, with the revocations that it has learnt. It throws if that is nobody.
  Trust trust() const;
  // Throws `Untrusted` unless the signer is trusted, and has neither expired nor been revoked. It changes
  // nothing.
  VerifiedSignature verify(const ManifestFile& file, const Trust& trust, const ClockReading& clock) const;
  // Stores the signature's time and its revocations. For an offer from a poll, it also stores the expiry. A
  // failure is only a warning.
  void remember(const VerifiedSignature& signature, const std::optional<std::string>& offered_version) const;
  // Throws `Expired` if the signature has.
  void require_fresh(const VerifiedSignature& signature, const std::string& version) const;

 private:
  TrustRecord record() const { return TrustRecord::read(files_, state_directory_); }

  Path state_directory_;
  FileSystem& files_;
  Progress& progress_;
  ReadTrust read_trust_;
};

}  // namespace tally::update
