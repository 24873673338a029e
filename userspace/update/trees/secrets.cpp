#include "userspace/update/trees/secrets.hpp"

#include <openssl/err.h>

#include "userspace/base/words.hpp"
#include "userspace/update/bundle/certificate.hpp"
#include "userspace/update/bundle/openssl.hpp"

namespace tally::update {
namespace {

constexpr size_t kMaxKeyFileBytes = size_t{128} * 1024;
constexpr std::string_view kPemStart = "-----BEGIN ";

// Returns each block of PEM that holds a private key.
Strings private_blocks(const std::string& bytes) {
  if (!contains(bytes, "PRIVATE KEY-----") && !bytes.starts_with("\xFF\xFE")) return {};
  const std::string text = normalize_pem(bytes);
  Strings blocks;
  for (size_t at = text.find(kPemStart); at != std::string::npos; at = text.find(kPemStart, at + 1)) {
    const size_t end = text.find("KEY-----", text.find("-----END ", at));
    if (end != std::string::npos && contains(text.substr(at, text.find('\n', at) - at), "PRIVATE"))
      blocks.push_back(text.substr(at, end - at) + "KEY-----\n");
  }
  return blocks;
}

std::optional<std::string> fingerprint_in(const std::string& block) {
  const auto no_passphrase = [](char* /*buffer*/, int /*size*/, int /*for_writing*/, void* /*context*/) {
    return -1;
  };
  EVP_PKEY* key = PEM_read_bio_PrivateKey(open_bytes(block).get(), nullptr, no_passphrase, nullptr);
  ERR_clear_error();
  return key != nullptr ? std::optional(Key(key).fingerprint()) : std::nullopt;
}

}  // namespace

void Secrets::add_file(const Path& file) {
  if (!std::filesystem::is_regular_file(file)) return;
  for (const std::string& block : private_blocks(read_file(file, kMaxKeyFileBytes).value_or(""))) {
    texts_.insert(block);
    if (const auto fingerprint = fingerprint_in(block)) fingerprints_.insert(*fingerprint);
  }
}

void Secrets::refuse(const std::string& name, const Contents& contents) const {
  if (contents.range.length > kMaxKeyFileBytes) return;
  for (const std::string& block : private_blocks(contents.text())) {
    if (texts_.contains(block) || fingerprints_.contains(fingerprint_in(block).value_or("")))
      throw Error(name +
                  " holds a private key that signs releases, and every device would get it; move it away");
  }
}

}  // namespace tally::update
