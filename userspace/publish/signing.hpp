// Signs a bundle, and writes it as one file.
#pragma once

#include "userspace/files/file_system.hpp"
#include "userspace/update/bundle/signed_manifest.hpp"

namespace tally::update {

// What the command line says about a signature.
struct SigningRequest {
  // This is a file's path, or a token's URI.
  std::string key;
  Path passphrase_file = {};
  // These hold the signer's certificate, those above it, and revocation lists.
  std::vector<Path> credential_files = {};
  std::optional<Duration> lifetime = std::nullopt;
};

// Opens the key, and throws now for all that would have every device refuse its signature.
Signer open_signer(const SigningRequest& request);
// Returns what a device has to trust, in PEM, or nothing if the signer's chain lacks its root.
std::string trust_anchor_of(const Signer& signer);

// Replaces the signature of a directory, of its manifest alone, or of a bundle that is one file, and returns
// the release. The result goes to `output` if that is given. With `earlier_signers`, it throws unless one of
// them has signed the bundle, however long ago.
Release sign_bundle(const Path& bundle, const Signer& signer, const std::optional<Trust>& earlier_signers,
                    const Path& output);

// Writes the manifest and its packed files as one file, in one step. `packed` gives each packed file, which
// is checked on its way.
void write_one_file(const Path& file, std::string_view manifest,
                    const std::function<Stream(const Payload&)>& packed);

}  // namespace tally::update
