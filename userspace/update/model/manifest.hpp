// The manifest describes a bundle, and is the part that is signed. docs/formats.md has its form.
#pragma once

#include "userspace/update/model/release.hpp"

namespace tally::update {

constexpr std::string_view kEncryptionFeature = "encryption";
constexpr size_t kMaxRecipients = 256;
constexpr size_t kNonceBytes = 8;
constexpr uint32_t kMaxIndexBytes = uint32_t{32} * 1024 * 1024;

// One device, or one group of devices, that can decrypt a bundle.
struct Recipient {
  // This is the subject of its certificate.
  std::string name;
  // This is the digest of its public key.
  std::string key;
  // This holds the bundle's key as CMS enveloped data, in hexadecimal.
  std::string envelope;
};

struct Manifest {
  Release release;
  std::string compatible;
  // If this is set, the release is a rollback: a poll installs it over this version and earlier ones.
  std::string rollback_from;
  // If there are any, the payloads are encrypted.
  std::vector<Recipient> recipients = {};
  // This is the file that it was read from, with its signature.
  std::string signed_text = {};

  // Throws unless every name is safe as a file name, and every size and digest is well formed. What is
  // particular to a kind of component is checked by that kind.
  void validate() const;

  std::string serialize() const;
  // Parses and validates the text, and leaves the release's digest empty. It refuses a manifest that requires
  // anything but `features` before it reads the components, whose form may then be unknown.
  static Manifest parse(std::string_view text, const Strings& features);
};

// Returns each packed file that a manifest's text names, once, with the smallest first. It needs to know
// neither the manifest's version nor the kinds of its components.
std::vector<Payload> packed_files_in(std::string_view text);
// Throws unless the payload's name is safe as a file name, and its sizes and digests are well formed.
void validate_payload(const Payload& file);
// Throws an error that names each of `required` that is not among `features`.
void require_features(const Strings& required, const Strings& features);

// Throws an error with that message unless the condition holds.
void ensure(bool condition, const std::string& message);
// Throws unless `name` can be a short file name on any file system. `what` names it for the error.
void validate_name(std::string_view what, std::string_view name);

}  // namespace tally::update
