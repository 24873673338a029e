// An Ed25519, ECDSA or RSA key, with or without its private half. Signatures are lower-case hexadecimal.
#pragma once

#include "userspace/update/bundle/crypto.hpp"

struct evp_pkey_st;

namespace tally::update {

class Key {
 public:
  // Takes over OpenSSL's object.
  explicit Key(evp_pkey_st* key);
  // Returns a new Ed25519 key.
  static Key generate();

  evp_pkey_st* get() const { return key_.get(); }
  // Returns whether it is of one of the three types, and as strong as RSA with 2048 bits.
  bool is_fit_to_sign() const;
  bool is_ed25519() const;
  // Returns the digest of the public half, in DER.
  std::string fingerprint() const;

  // An empty passphrase leaves the key unencrypted.
  std::string private_pem(const std::string& passphrase) const;
  std::string public_pem() const;
  std::string sign(std::string_view bytes) const;
  bool has_signed(std::string_view bytes, std::string_view signature) const;

 private:
  std::shared_ptr<evp_pkey_st> key_;
};

}  // namespace tally::update
