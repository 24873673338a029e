// SHA-256 and random bytes. Digests are lower-case hexadecimal.
#pragma once

#include <memory>

#include "userspace/files/file_system.hpp"

struct evp_md_ctx_st;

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
// Returns the 32 bytes of the digest.
std::string binary_digest_of(std::string_view bytes);

}  // namespace tally::update
