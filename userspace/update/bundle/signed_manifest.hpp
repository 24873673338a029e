// The file that holds a manifest and its signature. docs/formats.md has its form.
#pragma once

#include "userspace/update/bundle/trust.hpp"
#include "userspace/update/model/manifest.hpp"

namespace tally::update {

constexpr const char* kManifestFile = "manifest";
constexpr size_t kMaxManifestBytes = size_t{512} * 1024;
constexpr size_t kMaxChainLength = 8;
constexpr size_t kMaxRevocationLists = 8;

constexpr int64_t kNoSigningTime = 0;

// What a signature says besides the manifest. It is no part of the release's digest, so a release that is
// signed again stays the same release.
struct SignatureTerms {
  // The signer's own certificate comes first.
  Credentials credentials = {};
  // These are seconds since 1970.
  std::optional<int64_t> signed_at = std::nullopt;
  std::optional<int64_t> expires = std::nullopt;
};

struct Signer {
  Key key;
  SignatureTerms terms = {};
};

// The parts of the file. Nothing in them has been verified.
struct ManifestFile {
  std::string_view text;
  // This is empty for a bundle that has yet to be signed.
  std::string_view signature = {};
  std::string_view signed_bytes = {};
  std::string_view body = {};
  SignatureTerms terms = {};

  // The text must outlive the result.
  static ManifestFile parse(std::string_view text);
  // Returns the manifest with its release's digest. It refuses one that requires anything but `features`.
  Manifest read(const Strings& features) const;

  // Returns the way from the signer to a trusted authority, which is empty if the key itself is trusted. It
  // throws `Untrusted` otherwise, and looks at no time.
  Chain verify(const Trust& trust) const;
};

// Returns the file. A signer needs its `signed_at`. Without a signer, no device takes it.
std::string sign_manifest(std::string_view body, const std::optional<Signer>& signer);

}  // namespace tally::update
