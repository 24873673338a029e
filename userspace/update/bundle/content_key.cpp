#include "userspace/update/bundle/content_key.hpp"

#include <openssl/cms.h>

#include "shared/bytes.hpp"
#include "userspace/update/bundle/openssl.hpp"

namespace tally::update {
namespace {

constexpr size_t kContentKeyBytes = 32;
constexpr size_t kCipherBlockBytes = 16;
// No payload reaches this far.
constexpr uint64_t kOffsetOfDigest = uint64_t{1} << 63;
using Envelope = std::unique_ptr<CMS_ContentInfo, decltype(&CMS_ContentInfo_free)>;

}  // namespace

ContentKey ContentKey::generate() {
  return ContentKey(random_bytes(kContentKeyBytes));
}

Recipient ContentKey::wrap_for(const Certificate& certificate) const {
  const Key key = certificate.key();
  if (key.is_ed25519() || !key.is_fit_to_sign())
    throw Error(format_text("nothing can be encrypted for {}; give it an EC key, or RSA from 2048 bits",
                            certificate.subject()));
  const Envelope envelope(CMS_encrypt(nullptr, nullptr, EVP_aes_256_cbc(), CMS_BINARY | CMS_PARTIAL),
                          CMS_ContentInfo_free);
  CMS_RecipientInfo* recipient = CMS_add1_recipient_cert(envelope.get(), certificate.get(), CMS_KEY_PARAM);
  succeed(recipient != nullptr ? 1 : 0);
  if (EVP_PKEY_is_a(key.get(), "RSA") == 1)
    succeed(EVP_PKEY_CTX_set_rsa_padding(CMS_RecipientInfo_get0_pkey_ctx(recipient), RSA_PKCS1_OAEP_PADDING));
  succeed(CMS_final(envelope.get(), open_bytes(bytes_).get(), nullptr, CMS_BINARY));
  return {certificate.subject(), key.fingerprint(),
          to_hex(written_by([&](BIO* bio) { return i2d_CMS_bio(bio, envelope.get()); }))};
}

ContentKey ContentKey::unwrap(const std::vector<Recipient>& recipients, const Key& device_key) {
  const auto own = std::ranges::find(recipients, device_key.fingerprint(), &Recipient::key);
  if (own == recipients.end())
    throw Error(ErrorCode::CannotDecrypt,
                "it is encrypted for other devices; bundle it with --encrypt-for this device's certificate");
  const Envelope envelope(d2i_CMS_bio(open_bytes(from_hex(own->envelope)).get(), nullptr),
                          CMS_ContentInfo_free);
  try {
    std::string bytes = written_by([&](BIO* bio) {
      return envelope ? CMS_decrypt(envelope.get(), device_key.get(), nullptr, nullptr, bio,
                                    CMS_BINARY | CMS_DEBUG_DECRYPT)
                      : 0;
    });
    ensure(bytes.size() == kContentKeyBytes, "it has the wrong size");
    return ContentKey(std::move(bytes));
  } catch (const Error& error) {
    throw error.within("decryption_key does not open the bundle's key", ErrorCode::CannotDecrypt);
  }
}

std::string ContentKey::apply(const Payload& payload, uint64_t offset, std::string_view bytes) const {
  std::string counter = number_bytes(offset / kCipherBlockBytes);
  std::ranges::reverse(counter);
  counter = from_hex(payload.nonce) + counter;
  succeed(counter.size() == kCipherBlockBytes ? 1 : 0);
  const std::unique_ptr<EVP_CIPHER_CTX, decltype(&EVP_CIPHER_CTX_free)> context(EVP_CIPHER_CTX_new(),
                                                                                EVP_CIPHER_CTX_free);
  succeed(EVP_EncryptInit_ex(context.get(), EVP_aes_256_ctr(), nullptr, unsigned_bytes(bytes_),
                             unsigned_bytes(counter)));
  std::string text(offset % kCipherBlockBytes, '\0');
  text += bytes;
  int size = static_cast<int>(text.size());
  succeed(EVP_EncryptUpdate(context.get(), unsigned_buffer(text), &size, unsigned_bytes(text), size));
  return text.erase(0, offset % kCipherBlockBytes);
}

void ContentKey::apply_to_digest(Payload& payload) const {
  payload.digest = to_hex(apply(payload, kOffsetOfDigest, from_hex(payload.digest)));
}

}  // namespace tally::update
