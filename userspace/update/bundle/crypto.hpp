// SHA-256 and Ed25519. Digests and signatures are lower-case hexadecimal.
#pragma once

#include <memory>

#include "userspace/platform/file_system.hpp"

struct evp_md_ctx_st;
struct evp_pkey_st;

namespace tally::update {

class Hasher {
 public:
  Hasher();

  void add(std::string_view bytes);
  // Returns the digest of all that was added, and starts afresh.
  std::string finish();

 private:
  std::unique_ptr<evp_md_ctx_st, void (*)(evp_md_ctx_st*)> context_;
};

std::string to_hex(std::string_view bytes);
// A pair that is no number gives a zero.
std::string from_hex(std::string_view text);
std::string random_bytes(size_t count);

std::string digest_of(std::string_view bytes);
std::string digest_of(const Stream& stream);

class Key {
 public:
  static Key generate();
  // Reads a private key in PEM, as OpenSSL writes it.
  static Key read_private(const Path& file);
  // Returns every public key in the directory's files, apart from hidden files. A file without a key is named
  // in `faults`.
  static std::vector<Key> read_trusted(const Path& directory, std::vector<std::string>& faults);

  std::string private_pem() const;
  std::string public_pem() const;
  std::string sign(std::string_view bytes) const;
  bool has_signed(std::string_view bytes, std::string_view signature) const;

 private:
  explicit Key(evp_pkey_st* key);

  std::shared_ptr<evp_pkey_st> key_;
};

}  // namespace tally::update
