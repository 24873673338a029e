// What the files that call libcrypto have in common. No header includes this one.
#pragma once

#include <openssl/pem.h>

#include <memory>

#include "userspace/base/error.hpp"

namespace tally::update {

using Bio = std::unique_ptr<BIO, decltype(&BIO_free)>;

// Returns OpenSSL's words for its latest failure, and forgets them.
std::string openssl_failure();
// Throws unless the call has returned a number above zero.
void succeed(int result);

inline const unsigned char* unsigned_bytes(std::string_view bytes) {
  return reinterpret_cast<const unsigned char*>(bytes.data());
}

inline unsigned char* unsigned_buffer(std::string& bytes) {
  return reinterpret_cast<unsigned char*>(bytes.data());
}

// Returns a reader of a copy of the bytes.
Bio open_bytes(std::string_view bytes);

// Returns what `write` puts into the BIO that it is given.
template <typename Write>
std::string written_by(const Write& write) {
  const Bio bio = open_bytes("");
  succeed(write(bio.get()));
  char* text = nullptr;
  const auto size = static_cast<size_t>(BIO_get_mem_data(bio.get(), &text));
  return {text, size};
}

}  // namespace tally::update
