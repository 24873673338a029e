#pragma once

#include <openssl/bio.h>
#include <openssl/x509.h>

#include <memory>
#include <string_view>

namespace tally {

// Owns an object of libcrypto's.
template <typename Object>
using Owned = std::unique_ptr<Object, void (*)(Object*)>;

// Returns a stream that reads `bytes`, which must outlive it.
inline Owned<BIO> reader_of(std::string_view bytes) {
  return {BIO_new_mem_buf(bytes.data(), static_cast<int>(bytes.size())), BIO_free_all};
}

// Returns null unless the bytes are a certificate in DER.
inline Owned<X509> parse_certificate(std::string_view der) {
  return {d2i_X509_bio(reader_of(der).get(), nullptr), X509_free};
}

}  // namespace tally
