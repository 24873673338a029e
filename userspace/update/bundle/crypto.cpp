#include "userspace/update/bundle/crypto.hpp"

#include <openssl/err.h>
#include <openssl/rand.h>

#include <charconv>

#include "userspace/update/bundle/openssl.hpp"

namespace tally::update {

std::string openssl_failure() {
  const char* reason = ERR_reason_error_string(ERR_peek_last_error());
  ERR_clear_error();
  return reason == nullptr ? "it gives no cause" : reason;
}

void succeed(int result) {
  if (result <= 0) throw Error("OpenSSL has failed: " + openssl_failure());
}

Bio open_bytes(std::string_view bytes) {
  Bio bio(BIO_new(BIO_s_mem()), BIO_free);
  BIO_set_mem_eof_return(bio.get(), 0);
  BIO_write(bio.get(), bytes.data(), static_cast<int>(bytes.size()));
  return bio;
}

std::string to_hex(std::string_view bytes) {
  std::string text;
  for (const char byte : bytes) text += hexadecimal(static_cast<unsigned char>(byte), 2);
  return lower_case(text);
}

std::string from_hex(std::string_view text) {
  std::string bytes(text.size() / 2, '\0');
  for (size_t i = 0; i < bytes.size(); ++i)
    std::from_chars(&text[2 * i], &text[2 * i] + 2, unsigned_buffer(bytes)[i], 16);
  return bytes;
}

std::string random_bytes(size_t count) {
  std::string bytes(count, '\0');
  succeed(RAND_bytes(unsigned_buffer(bytes), static_cast<int>(count)));
  return bytes;
}

Hasher::Hasher() : context_(EVP_MD_CTX_new(), EVP_MD_CTX_free) {
  succeed(EVP_DigestInit_ex(context_.get(), EVP_sha256(), nullptr));
}

void Hasher::add(std::string_view bytes) {
  succeed(EVP_DigestUpdate(context_.get(), bytes.data(), bytes.size()));
}

std::string Hasher::finish() {
  std::string digest(32, '\0');
  succeed(EVP_DigestFinal_ex(context_.get(), unsigned_buffer(digest), nullptr));
  succeed(EVP_DigestInit_ex(context_.get(), nullptr, nullptr));
  return to_hex(digest);
}

std::string digest_of(std::string_view bytes) {
  return digest_of(stream_of(bytes));
}

std::string digest_of(const Stream& stream) {
  Hasher hasher;
  stream([&](std::string_view piece) { hasher.add(piece); });
  return hasher.finish();
}

std::string binary_digest_of(std::string_view bytes) {
  std::string digest(32, '\0');
  succeed(EVP_Digest(bytes.data(), bytes.size(), unsigned_buffer(digest), nullptr, EVP_sha256(), nullptr));
  return digest;
}

}  // namespace tally::update
