// Whom a device trusts to sign its releases.
#pragma once

#include "userspace/update/bundle/certificate.hpp"
#include "userspace/update/model/settings.hpp"

namespace tally::update {

using Chain = std::vector<Certificate>;

// Each certificate is an authority, whose signers are trusted.
struct Trust : Credentials {
  // A signer's certificate needs this extended key usage.
  std::string purpose = kDefaultPurpose;

  // Reads every file in the directory, apart from hidden ones. A file that is of no use is named in `faults`.
  static Trust read(const Path& directory, const std::string& purpose, Strings& faults);

  bool trusts_anyone() const { return !keys.empty() || !certificates.empty(); }
  // Returns the way from the first certificate, through any of the others, up to an authority. It throws
  // `Untrusted` if there is none, if the signer lacks the purpose, or if a list here or in `offered` revokes
  // a certificate on the way. It looks at no time.
  Chain verify(const Credentials& offered) const;
};

}  // namespace tally::update
