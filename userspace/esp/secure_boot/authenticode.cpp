#include "userspace/esp/secure_boot/authenticode.hpp"

#include <openssl/evp.h>
#include <openssl/pkcs7.h>
#include <openssl/x509v3.h>

#include <algorithm>

#include "shared/bytes.hpp"
#include "userspace/base/error.hpp"
#include "userspace/esp/secure_boot/openssl.hpp"

namespace tally {
namespace {

// These offsets count from the PE signature of a 64-bit program.
constexpr size_t kSectionCountOffset = 6;
constexpr size_t kOptionalSizeOffset = 20;
constexpr size_t kOptionalHeaderOffset = 24;
constexpr size_t kHeadersSizeOffset = 84;
constexpr size_t kChecksumOffset = 88;
constexpr size_t kCertificateTableOffset = 168;
constexpr size_t kSectionHeaderBytes = 40;
constexpr size_t kMaxSections = 4096;

constexpr size_t kSignatureHeaderBytes = 8;
constexpr uint16_t kPkcs7Signature = 2;
constexpr size_t kMaxSignatures = 16;

// Returns the part of the range that lies within the bytes.
std::string_view slice(std::string_view bytes, size_t start, size_t end) {
  start = std::min(start, bytes.size());
  return bytes.substr(start, std::max(start, end) - start);
}

std::string sha256_of_parts(const std::vector<std::string_view>& parts) {
  const Owned<EVP_MD_CTX> context(EVP_MD_CTX_new(), EVP_MD_CTX_free);
  std::string digest(SHA256_DIGEST_LENGTH, '\0');
  bool works = context && EVP_DigestInit_ex(context.get(), EVP_sha256(), nullptr) == 1;
  for (const std::string_view part : parts)
    works = works && EVP_DigestUpdate(context.get(), part.data(), part.size()) == 1;
  if (!works || EVP_DigestFinal_ex(context.get(), reinterpret_cast<uint8_t*>(digest.data()), nullptr) != 1)
    throw Error("libcrypto cannot compute a SHA-256");
  return digest;
}

std::vector<std::string_view> split_signatures(std::string_view table) {
  std::vector<std::string_view> signatures;
  while (signatures.size() < kMaxSignatures) {
    const size_t size = read_number<uint32_t>(table, 0);
    if (size <= kSignatureHeaderBytes || size > table.size()) break;
    if (read_number<uint16_t>(table, 6) == kPkcs7Signature)
      signatures.push_back(slice(table, kSignatureHeaderBytes, size));
    table = slice(table, (size + 7) / 8 * 8, table.size());
  }
  return signatures;
}

Owned<PKCS7> parse_signature(std::string_view der) {
  Owned<PKCS7> signature(d2i_PKCS7_bio(reader_of(der).get(), nullptr), PKCS7_free);
  if (signature && (!PKCS7_type_is_signed(signature.get()) || signature->d.sign == nullptr))
    signature.reset();
  return signature;
}

// What was signed is the inside of a sequence that ends with the program's digest.
std::string_view signed_content(const PKCS7& signature) {
  PKCS7* inner = signature.d.sign->contents;
  if (inner == nullptr || PKCS7_type_is_other(inner) == 0 || inner->d.other == nullptr ||
      inner->d.other->type != V_ASN1_SEQUENCE) {
    return {};
  }
  constexpr int kMalformed = 0x80;
  const ASN1_STRING* sequence = inner->d.other->value.sequence;
  const uint8_t* inside = ASN1_STRING_get0_data(sequence);
  long size = 0;
  int tag = 0;
  int tag_class = 0;
  if ((ASN1_get_object(&inside, &size, &tag, &tag_class, ASN1_STRING_length(sequence)) & kMalformed) != 0)
    return {};
  return {reinterpret_cast<const char*>(inside), static_cast<size_t>(size)};
}

}  // namespace

std::string sha256_of(std::string_view bytes) {
  return sha256_of_parts({bytes});
}

Authenticode::Authenticode(std::string_view image) {
  const size_t head = read_number<uint32_t>(image, 0x3C);
  const size_t table =
      head + kOptionalHeaderOffset + read_number<uint16_t>(image, head + kOptionalSizeOffset);
  const size_t count =
      std::min<size_t>(read_number<uint16_t>(image, head + kSectionCountOffset), kMaxSections);
  for (size_t i = 0; i < count; ++i) {
    const std::string_view header = slice(image, table + i * kSectionHeaderBytes, image.size());
    const std::string_view name = header.substr(0, 8);
    const size_t start = read_number<uint32_t>(header, 20);
    sections_.push_back(
        {name.substr(0, name.find('\0')), slice(image, start, start + read_number<uint32_t>(header, 16))});
  }
  std::stable_sort(sections_.begin(), sections_.end(),
                   [](const Section& a, const Section& b) { return a.bytes.data() < b.bytes.data(); });

  // The digest leaves out the checksum, the place of the certificate table, and that table.
  size_t hashed = read_number<uint32_t>(image, head + kHeadersSizeOffset);
  std::vector<std::string_view> parts{
      slice(image, 0, head + kChecksumOffset),
      slice(image, head + kChecksumOffset + 4, head + kCertificateTableOffset),
      slice(image, head + kCertificateTableOffset + 8, hashed)};
  for (const Section& section : sections_) {
    // Sections that overlap could make a small file take for ever.
    if (hashed <= image.size()) parts.push_back(section.bytes);
    hashed += section.bytes.size();
  }
  const size_t start = read_number<uint32_t>(image, head + kCertificateTableOffset);
  const std::string_view certificates =
      slice(image, start, start + read_number<uint32_t>(image, head + kCertificateTableOffset + 4));
  parts.push_back(slice(image, hashed, image.size() - certificates.size()));
  digest_ = sha256_of_parts(parts);
  signatures_ = split_signatures(certificates);
}

bool Authenticode::is_signed_under(std::string_view certificate) const {
  const Owned<X509> anchor = parse_certificate(certificate);
  const Owned<X509_STORE> store(X509_STORE_new(), X509_STORE_free);
  if (!anchor || !store || X509_STORE_add_cert(store.get(), anchor.get()) != 1) return false;
  X509_STORE_set_flags(store.get(), X509_V_FLAG_PARTIAL_CHAIN | X509_V_FLAG_NO_CHECK_TIME);
  X509_STORE_set_purpose(store.get(), X509_PURPOSE_ANY);
  return std::any_of(signatures_.begin(), signatures_.end(), [&](std::string_view der) {
    const Owned<PKCS7> signature = parse_signature(der);
    const std::string_view content = signature ? signed_content(*signature) : "";
    return content.ends_with(digest_) && PKCS7_verify(signature.get(), nullptr, store.get(),
                                                      reader_of(content).get(), nullptr, PKCS7_BINARY) == 1;
  });
}

std::vector<std::string> Authenticode::certificate_digests() const {
  std::vector<std::string> digests;
  for (const std::string_view der : signatures_) {
    const Owned<PKCS7> signature = parse_signature(der);
    for (int i = 0; signature && i < sk_X509_num(signature->d.sign->cert); ++i) {
      uint8_t* bytes = nullptr;
      const int size = i2d_re_X509_tbs(sk_X509_value(signature->d.sign->cert, i), &bytes);
      const Owned<uint8_t> owner(bytes, [](uint8_t* memory) { OPENSSL_free(memory); });
      if (size > 0) digests.push_back(sha256_of({reinterpret_cast<char*>(bytes), static_cast<size_t>(size)}));
    }
  }
  return digests;
}

std::string_view Authenticode::section(std::string_view name) const {
  for (const Section& section : sections_) {
    if (section.name == name) return section.bytes;
  }
  return {};
}

}  // namespace tally
