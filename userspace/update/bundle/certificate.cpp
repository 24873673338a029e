#include "userspace/update/bundle/certificate.hpp"

#include <openssl/err.h>
#include <openssl/x509v3.h>

#include "shared/unicode.hpp"
#include "userspace/base/descriptor.hpp"
#include "userspace/base/text_file.hpp"
#include "userspace/update/bundle/openssl.hpp"

namespace tally::update {
namespace {

// A revocation list can be long.
constexpr size_t kMaxCredentialsBytes = size_t{256} * 1024;
using Purpose = std::unique_ptr<ASN1_OBJECT, decltype(&ASN1_OBJECT_free)>;

template <typename Object>
std::shared_ptr<Object> parse_der(std::string_view der,
                                  Object* (*parse)(Object**, const unsigned char**, long),
                                  void (*release)(Object*), const char* what) {
  const unsigned char* next = unsigned_bytes(der);
  std::shared_ptr<Object> object(parse(nullptr, &next, static_cast<long>(der.size())), release);
  if (!object || next != unsigned_bytes(der) + der.size()) throw Error(format_text("a {} is damaged", what));
  return object;
}

std::string name_text(const X509_NAME* name) {
  return printable(written_by([&](BIO* bio) {
    return X509_NAME_print_ex(bio, name, 0, XN_FLAG_RFC2253 & ~ASN1_STRFLGS_ESC_MSB) + 1;
  }));
}

int64_t seconds_of(const ASN1_TIME* time) {
  std::tm parts{};
  return time != nullptr && ASN1_TIME_to_tm(time, &parts) == 1 ? ::timegm(&parts) : 0;
}

void add_block(Credentials& found, std::string_view label, const std::string& der) {
  if (label == PEM_STRING_X509) found.certificates.emplace_back(der);
  if (label == PEM_STRING_X509_CRL) found.revocations.emplace_back(der);
  if (label != PEM_STRING_PUBLIC) return;
  EVP_PKEY* key = d2i_PUBKEY_bio(open_bytes(der).get(), nullptr);
  if (key == nullptr) throw Error("a public key is damaged");
  found.keys.emplace_back(key);
}

}  // namespace

Credentials Credentials::parse(const std::string& bytes) {
  Credentials found;
  // DER begins with a sequence that has a long length.
  if (bytes.starts_with("\x30\x81") || bytes.starts_with("\x30\x82") || bytes.starts_with("\x30\x83")) {
    const std::unique_ptr<X509, decltype(&X509_free)> is_certificate(
        d2i_X509_bio(open_bytes(bytes).get(), nullptr), X509_free);
    add_block(found, is_certificate ? PEM_STRING_X509 : PEM_STRING_X509_CRL, bytes);
    return found;
  }
  const std::string text = normalize_pem(bytes);
  for (const Bio bio = open_bytes(text);
       contains({text.end() - BIO_pending(bio.get()), text.end()}, "-----BEGIN");) {
    char* label = nullptr;
    char* header = nullptr;
    unsigned char* der = nullptr;
    long size = 0;
    if (PEM_read_bio(bio.get(), &label, &header, &der, &size) != 1)
      throw Error("a block of PEM is damaged or cut short");
    const std::string name = label;
    const std::string block(der, der + size);
    for (void* part : std::array<void*, 3>{label, header, der}) OPENSSL_free(part);
    add_block(found, name, block);
  }
  return found;
}

Certificate::Certificate(std::string der)
    : der_(std::move(der)), certificate_(parse_der(der_, d2i_X509, X509_free, "certificate")) {
  if (X509_get0_pubkey(get()) == nullptr) throw Error("a certificate has a key of an unknown type");
}

std::string Certificate::pem() const {
  return written_by([&](BIO* bio) { return PEM_write_bio_X509(bio, get()); });
}

std::string Certificate::subject() const {
  return name_text(X509_get_subject_name(get()));
}

std::string Certificate::issuer() const {
  return name_text(X509_get_issuer_name(get()));
}

Key Certificate::key() const {
  return Key(X509_get_pubkey(get()));
}

int64_t Certificate::valid_until() const {
  return seconds_of(X509_get0_notAfter(get()));
}

bool Certificate::is_self_signed() const {
  return X509_self_signed(get(), 1) == 1;
}

bool Certificate::has_issued_any_of(const std::vector<Certificate>& others) const {
  return std::ranges::any_of(others, [&](const Certificate& other) {
    return other.der_ != der_ && X509_verify(other.get(), key().get()) == 1;
  });
}

std::optional<bool> Certificate::has_purpose(const std::string& purpose) const {
  const std::unique_ptr<EXTENDED_KEY_USAGE, decltype(&EXTENDED_KEY_USAGE_free)> usages(
      static_cast<EXTENDED_KEY_USAGE*>(X509_get_ext_d2i(get(), NID_ext_key_usage, nullptr, nullptr)),
      EXTENDED_KEY_USAGE_free);
  if (!usages) return std::nullopt;
  const Purpose wanted(OBJ_txt2obj(purpose.c_str(), 0), ASN1_OBJECT_free);
  for (int i = 0; wanted && i < sk_ASN1_OBJECT_num(usages.get()); ++i) {
    if (OBJ_cmp(sk_ASN1_OBJECT_value(usages.get(), i), wanted.get()) == 0) return true;
  }
  return false;
}

bool Certificate::may_sign() const {
  return (X509_get_key_usage(get()) & KU_DIGITAL_SIGNATURE) != 0;
}

RevocationList::RevocationList(std::string der)
    : der_(std::move(der)), list_(parse_der(der_, d2i_X509_CRL, X509_CRL_free, "revocation list")) {}

std::string RevocationList::pem() const {
  return written_by([&](BIO* bio) { return PEM_write_bio_X509_CRL(bio, list_.get()); });
}

std::string RevocationList::issuer() const {
  return name_text(X509_CRL_get_issuer(list_.get()));
}

bool RevocationList::is_from(const Certificate& authority) const {
  return X509_NAME_cmp(X509_CRL_get_issuer(list_.get()), X509_get_subject_name(authority.get())) == 0 &&
         X509_CRL_verify(list_.get(), authority.key().get()) == 1;
}

bool RevocationList::is_newer_than(const RevocationList& other) const {
  const auto rank = [](X509_CRL* list) {
    return std::pair(seconds_of(X509_CRL_get0_lastUpdate(list)),
                     sk_X509_REVOKED_num(X509_CRL_get_REVOKED(list)));
  };
  return rank(list_.get()) > rank(other.list_.get());
}

bool RevocationList::names(const Certificate& certificate) const {
  X509_REVOKED* entry = nullptr;
  return X509_CRL_get0_by_cert(list_.get(), &entry, certificate.get()) == 1;
}

Credentials Credentials::read(const Path& file) {
  const auto bytes = read_file(file, kMaxCredentialsBytes);
  if (!bytes) throw Error(ErrorCode::NotFound, file.string() + " does not exist");
  Credentials found;
  try {
    found = parse(*bytes);
  } catch (const Error& error) {
    throw Error(format_text("{}: {}; copy the file again", file.native(), error.what()));
  }
  if (found.keys.empty() && found.certificates.empty() && found.revocations.empty())
    throw Error(file.string() + " holds no public key, certificate or revocation list in PEM");
  return found;
}

void Credentials::add(const Credentials& more) {
  keys.insert(keys.end(), more.keys.begin(), more.keys.end());
  certificates.insert(certificates.end(), more.certificates.begin(), more.certificates.end());
  revocations.insert(revocations.end(), more.revocations.begin(), more.revocations.end());
}

std::string Credentials::pem() const {
  std::string text;
  for (const Key& key : keys) text += key.public_pem();
  for (const Certificate& certificate : certificates) text += certificate.pem();
  for (const RevocationList& list : revocations) text += list.pem();
  return text;
}

std::string normalize_pem(std::string_view bytes) {
  std::string ascii(bytes);
  std::erase_if(ascii, [](char c) { return (c & 0x80) != 0 || c == '\0'; });
  std::string text;
  for (const std::string_view line : split_lines(ascii)) {
    if (!trim(line).empty()) text += format_text("{}\n", trim(line));
    // An encrypted key in the traditional form needs the empty line behind its headers.
    if (trim(line).starts_with("DEK-Info:")) text += '\n';
  }
  return text;
}

bool is_purpose(const std::string& purpose) {
  return Purpose(OBJ_txt2obj(purpose.c_str(), 0), ASN1_OBJECT_free) != nullptr;
}

}  // namespace tally::update
