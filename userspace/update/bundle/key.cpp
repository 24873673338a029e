#include "userspace/update/bundle/key.hpp"

#include "userspace/update/bundle/openssl.hpp"

namespace tally::update {
namespace {

constexpr int kLeastSecurityBits = 112;
using DigestContext = std::unique_ptr<EVP_MD_CTX, decltype(&EVP_MD_CTX_free)>;

// Ed25519 hashes the message itself.
const EVP_MD* hash_for(const Key& key) {
  return key.is_ed25519() ? nullptr : EVP_sha256();
}

}  // namespace

Key::Key(EVP_PKEY* key) : key_(key, EVP_PKEY_free) {
  succeed(key != nullptr ? 1 : 0);
}

Key Key::generate() {
  return Key(EVP_PKEY_Q_keygen(nullptr, nullptr, "ED25519"));
}

bool Key::is_ed25519() const {
  return EVP_PKEY_is_a(get(), "ED25519") == 1;
}

bool Key::is_fit_to_sign() const {
  return (is_ed25519() || EVP_PKEY_is_a(get(), "EC") == 1 || EVP_PKEY_is_a(get(), "RSA") == 1) &&
         EVP_PKEY_get_security_bits(get()) >= kLeastSecurityBits;
}

std::string Key::fingerprint() const {
  return digest_of(written_by([&](BIO* bio) { return i2d_PUBKEY_bio(bio, get()); }));
}

std::string Key::private_pem(const std::string& passphrase) const {
  return written_by([&](BIO* bio) {
    return PEM_write_bio_PrivateKey(bio, get(), passphrase.empty() ? nullptr : EVP_aes_256_cbc(),
                                    passphrase.empty() ? nullptr : unsigned_bytes(passphrase),
                                    static_cast<int>(passphrase.size()), nullptr, nullptr);
  });
}

std::string Key::public_pem() const {
  return written_by([&](BIO* bio) { return PEM_write_bio_PUBKEY(bio, get()); });
}

std::string Key::sign(std::string_view bytes) const {
  const DigestContext context(EVP_MD_CTX_new(), EVP_MD_CTX_free);
  std::string signature(static_cast<size_t>(EVP_PKEY_get_size(get())), '\0');
  size_t size = signature.size();
  succeed(EVP_DigestSignInit(context.get(), nullptr, hash_for(*this), nullptr, get()));
  succeed(
      EVP_DigestSign(context.get(), unsigned_buffer(signature), &size, unsigned_bytes(bytes), bytes.size()));
  return to_hex(signature.substr(0, size));
}

bool Key::has_signed(std::string_view bytes, std::string_view signature) const {
  const std::string raw = from_hex(signature);
  const DigestContext context(EVP_MD_CTX_new(), EVP_MD_CTX_free);
  return is_fit_to_sign() && to_hex(raw) == signature &&
         EVP_DigestVerifyInit(context.get(), nullptr, hash_for(*this), nullptr, get()) == 1 &&
         EVP_DigestVerify(context.get(), unsigned_bytes(raw), raw.size(), unsigned_bytes(bytes),
                          bytes.size()) == 1;
}

}  // namespace tally::update
