#include "userspace/esp/secure_boot/owner_key.hpp"

#include <openssl/pem.h>
#include <openssl/rsa.h>
#include <openssl/x509v3.h>

#include "shared/bytes.hpp"
#include "shared/settings.hpp"
#include "shared/unicode.hpp"
#include "userspace/base/descriptor.hpp"
#include "userspace/esp/partition/boot_options.hpp"
#include "userspace/esp/partition/random_seed.hpp"
#include "userspace/esp/secure_boot/authenticode.hpp"
#include "userspace/esp/secure_boot/openssl.hpp"
#include "userspace/esp/secure_boot/signature_list.hpp"
#include "userspace/files/linux_file_system.hpp"
#include "userspace/linux/process.hpp"

namespace tally {
namespace {

// Every firmware and every shim takes this size.
constexpr size_t kKeyBits = 2048;
constexpr long kLifetimeSeconds = 100L * 365 * 24 * 60 * 60;
constexpr size_t kPasswordDigits = 8;
// MokManager's own ten seconds are easily missed on a remote console.
constexpr uint32_t kMokManagerSeconds = 90;

// Returns what `write` puts into the stream that it is given.
template <typename Write>
std::string bytes_from(const Write& write) {
  const Owned<BIO> memory(BIO_new(BIO_s_mem()), BIO_free_all);
  char* bytes = nullptr;
  const long size = memory && write(memory.get()) == 1 ? BIO_get_mem_data(memory.get(), &bytes) : 0;
  if (size <= 0) throw Error("libcrypto cannot encode the machine owner key");
  return {bytes, static_cast<size_t>(size)};
}

Owned<X509> certify(EVP_PKEY* key) {
  Owned<X509> certificate(X509_new(), X509_free);
  X509* made = certificate.get();
  const auto extend = [&](int kind, const char* value) {
    X509V3_CTX context{};
    X509V3_set_ctx(&context, made, made, nullptr, nullptr, 0);
    const Owned<X509_EXTENSION> extension(X509V3_EXT_conf_nid(nullptr, &context, kind, value),
                                          X509_EXTENSION_free);
    return extension && X509_add_ext(made, extension.get(), -1) == 1;
  };
  const auto* name = reinterpret_cast<const uint8_t*>("tallyboot machine owner key");
  const uint64_t serial = read_number<uint64_t>(random_bytes(sizeof serial), 0) >> 1;
  const bool works =
      key != nullptr && made != nullptr && X509_set_version(made, X509_VERSION_3) == 1 &&
      ASN1_INTEGER_set_uint64(X509_get_serialNumber(made), serial) == 1 &&
      X509_gmtime_adj(X509_getm_notBefore(made), 0) != nullptr &&
      X509_gmtime_adj(X509_getm_notAfter(made), kLifetimeSeconds) != nullptr &&
      X509_NAME_add_entry_by_txt(X509_get_subject_name(made), "CN", MBSTRING_ASC, name, -1, -1, 0) == 1 &&
      X509_set_issuer_name(made, X509_get_subject_name(made)) == 1 && X509_set_pubkey(made, key) == 1 &&
      extend(NID_basic_constraints, "critical,CA:FALSE") && extend(NID_ext_key_usage, "codeSigning") &&
      extend(NID_subject_key_identifier, "hash") && X509_sign(made, key, EVP_sha256()) > 0;
  if (!works) throw Error("libcrypto cannot make a machine owner key");
  return certificate;
}

}  // namespace

bool OwnerKey::exists() const {
  return std::filesystem::exists(certificate_path());
}

void OwnerKey::create(Changes& changes) const {
  if (changes.is_dry_run()) {
    changes.written.insert(changes.written.end(), {key_path(), certificate_path()});
    return;
  }
  const Owned<EVP_PKEY> key(EVP_PKEY_Q_keygen(nullptr, nullptr, "RSA", kKeyBits), EVP_PKEY_free);
  const Owned<X509> certificate = certify(key.get());
  LinuxFileSystem().make_directories(directory_);
  std::filesystem::permissions(directory_, std::filesystem::perms::owner_all);
  // A key that the user put there is never overwritten.
  if (std::filesystem::exists(key_path()))
    throw Error(
        format_text("{} is missing; put it beside key.pem, or remove that key", certificate_path().native()));
  changes.write(key_path(), bytes_from([&](BIO* out) {
                  return PEM_write_bio_PrivateKey(out, key.get(), nullptr, nullptr, 0, nullptr, nullptr);
                }));
  std::filesystem::permissions(key_path(), std::filesystem::perms::owner_read);
  changes.write(certificate_path(),
                bytes_from([&](BIO* out) { return PEM_write_bio_X509(out, certificate.get()); }));
}

std::string OwnerKey::sign(std::string_view image) const {
  LinuxFileSystem files;
  const Path input = directory_ / ".unsigned";
  const Path output = directory_ / ".signed";
  files.write(input, {}, stream_of(image), nullptr);
  const CommandResult result =
      run_command({"sbsign", "--key", key_path(), "--cert", certificate_path(), "--output", output, input},
                  std::chrono::minutes(2));
  const auto made = files.read_text(output, 2 * image.size() + kMaxSettingsBytes);
  for (const Path& file : {input, output}) files.remove(file);
  if (result.failure || !made) {
    throw Error(
        format_text("cannot sign the loader: sbsign {}; install sbsigntool, and check {} and its certificate",
                    result.cause(), key_path().native()));
  }
  return *made;
}

std::string OwnerKey::request() const {
  const std::string text = read_file(certificate_path(), kMaxSettingsBytes).value_or("");
  const Owned<X509> certificate(PEM_read_bio_X509(reader_of(text).get(), nullptr, nullptr, nullptr),
                                X509_free);
  if (!certificate)
    throw Error(certificate_path().string() + " is no certificate in PEM; convert it with 'openssl x509'");
  return encode_signature_list(SignatureType::Certificate,
                               bytes_from([&](BIO* out) { return i2d_X509_bio(out, certificate.get()); }));
}

std::string OwnerKey::request_enrolment(Variables& variables) const {
  const auto waiting = variables.get(var::kNewOwnerKeys);
  const std::string keys = (waiting ? *waiting : "") + (awaits_enrolment(variables) ? "" : request());
  // Digits are in the same place on most keyboards, and MokManager knows only the American layout.
  std::string password = decimal(read_number<uint64_t>(random_bytes(sizeof(uint64_t)), 0), kPasswordDigits);
  password.erase(0, password.size() - kPasswordDigits);
  // MokManager hashes the request and then the password, in UTF-16 without its final NUL.
  store_variable(variables, var::kNewOwnerKeysPassword,
                 sha256_of(keys + to_utf16_bytes(password).substr(0, 2 * password.size())));
  store_variable(variables, var::kMokManagerTimeout, number_bytes(kMokManagerSeconds));
  store_variable(variables, var::kNewOwnerKeys, keys);
  return password;
}

bool OwnerKey::awaits_enrolment(Variables& variables) const {
  const auto waiting = variables.get(var::kNewOwnerKeys);
  return waiting && exists() && contains(*waiting, request());
}

void OwnerKey::withdraw_request(Variables& variables) const {
  if (!awaits_enrolment(variables) || *variables.get(var::kNewOwnerKeys) != request()) return;
  for (const Variable& variable : {var::kNewOwnerKeys, var::kNewOwnerKeysPassword, var::kMokManagerTimeout})
    store_variable(variables, variable, "");
}

}  // namespace tally
