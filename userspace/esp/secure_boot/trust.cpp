#include "userspace/esp/secure_boot/trust.hpp"

#include <openssl/x509v3.h>

#include <algorithm>
#include <array>

#include "shared/text.hpp"
#include "userspace/base/format.hpp"
#include "userspace/esp/secure_boot/authenticode.hpp"
#include "userspace/esp/secure_boot/openssl.hpp"
#include "userspace/esp/secure_boot/signature_list.hpp"

namespace tally {
namespace {

bool is_turned_on(Variables& variables, const Variable& variable) {
  const auto bytes = variables.get(variable);
  return bytes && bytes->starts_with('\1');
}

bool lists_image(const SignatureList& list, const Authenticode& image) {
  const auto has = [](const std::vector<std::string>& digests, const std::string& digest) {
    return std::find(digests.begin(), digests.end(), digest) != digests.end();
  };
  const auto is_signer = [&](const std::string& certificate) { return image.is_signed_under(certificate); };
  const auto is_listed = [&](const std::string& digest) { return has(list.certificate_digests, digest); };
  const std::vector<std::string> own = image.certificate_digests();
  return has(list.image_digests, image.digest()) || std::any_of(own.begin(), own.end(), is_listed) ||
         std::any_of(list.certificates.begin(), list.certificates.end(), is_signer);
}

// shim passes over such a key, as Ubuntu's for DKMS is.
bool signs_only_modules(const std::string& der) {
  constexpr std::string_view kModuleSigning = "1.3.6.1.4.1.2312.16.1.2";
  const Owned<X509> certificate = parse_certificate(der);
  if (!certificate) return false;
  const Owned<EXTENDED_KEY_USAGE> usages(static_cast<EXTENDED_KEY_USAGE*>(X509_get_ext_d2i(
                                             certificate.get(), NID_ext_key_usage, nullptr, nullptr)),
                                         EXTENDED_KEY_USAGE_free);
  for (int i = 0; usages && i < sk_ASN1_OBJECT_num(usages.get()); ++i) {
    std::array<char, 64> number{};
    OBJ_obj2txt(number.data(), number.size(), sk_ASN1_OBJECT_value(usages.get(), i), 1);
    if (number.data() == kModuleSigning) return true;
  }
  return false;
}

// Both are lines of "component,generation,...". The level has the lowest generation that may still boot.
std::optional<Refusal> find_sbat_refusal(std::string_view own, Variables& variables) {
  if (own.empty()) return Refusal{Refusal::Kind::Revoked, "has no .sbat section, which shim requires"};
  const auto level = variables.get(var::kSbatLevel);
  for (const std::string_view demand : split(level ? std::string_view(*level) : "", '\n')) {
    const auto least = split(demand, ',');
    for (const std::string_view line : split(own, '\n')) {
      const auto row = split(line, ',');
      if (least.size() > 1 && row.size() > 1 && row[0] == least[0] &&
          parse_decimal(row[1]) < parse_decimal(least[1])) {
        return Refusal{Refusal::Kind::Revoked, format_text("is revoked by the SBAT level '{}'", demand)};
      }
    }
  }
  return std::nullopt;
}

}  // namespace

std::optional<Refusal> find_refusal(std::string_view image, BootRole role, Variables& variables) {
  if (!secure_boot_is_on(variables)) return std::nullopt;
  const bool asks_shim =
      role == BootRole::ShimLoader || (role == BootRole::Kernel && variables.get(var::kOwnerKeys));
  if (asks_shim && is_turned_on(variables, var::kShimVerifiesNothing)) return std::nullopt;
  const Authenticode program(image);

  for (const Variable& variable : {var::kForbidden, var::kForbiddenOwnerKeys}) {
    SignatureList forbidden;
    if (asks_shim || variable.vendor != Vendor::Shim) forbidden.add(variables, variable);
    if (!lists_image(forbidden, program)) continue;
    return Refusal{Refusal::Kind::Revoked,
                   variable.vendor == Vendor::Shim ? "is revoked by shim's MokListX" : "is revoked by dbx"};
  }

  SignatureList allowed;
  if (!asks_shim || !is_turned_on(variables, var::kShimIgnoresDb)) allowed.add(variables, var::kAllowed);
  if (asks_shim) {
    allowed.add(variables, var::kOwnerKeys);
    std::erase_if(allowed.certificates, signs_only_modules);
  }
  // Only dbx may name a certificate by its digest.
  allowed.certificate_digests.clear();
  if (!lists_image(allowed, program)) {
    if (!program.is_signed()) return Refusal{Refusal::Kind::Unsigned, "is not signed"};
    return Refusal{Refusal::Kind::UnknownKey, asks_shim
                                                  ? "has no valid signature by a key in db or the MOK list"
                                                  : "has no valid signature by a key in db"};
  }
  if (role != BootRole::Shim && role != BootRole::ShimLoader) return std::nullopt;
  return find_sbat_refusal(program.section(".sbat"), variables);
}

}  // namespace tally
