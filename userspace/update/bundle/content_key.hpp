// The key to the payloads of an encrypted bundle.
#pragma once

#include "userspace/update/bundle/certificate.hpp"
#include "userspace/update/model/manifest.hpp"

namespace tally::update {

// It uses AES-256 in counter mode, so that any range of a payload can be decrypted on its own. The signed
// digests guard against changes.
class ContentKey {
 public:
  static ContentKey generate();
  // Returns the key that one of the recipients holds for this device, and throws `CannotDecrypt` if none
  // does.
  static ContentKey unwrap(const std::vector<Recipient>& recipients, const Key& device_key);
  // Throws unless the certificate has an RSA or an elliptic-curve key.
  Recipient wrap_for(const Certificate& certificate) const;

  // Encrypts the bytes that stand at that offset of the payload's packed file, or decrypts them.
  std::string apply(const Payload& payload, uint64_t offset, std::string_view bytes) const;
  // Encrypts the digest of the payload's contents, or decrypts it. In the clear, it would confirm a guess.
  void apply_to_digest(Payload& payload) const;

 private:
  explicit ContentKey(std::string bytes) : bytes_(std::move(bytes)) {}

  std::string bytes_;
};

}  // namespace tally::update
