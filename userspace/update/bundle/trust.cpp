#include "userspace/update/bundle/trust.hpp"

#include <span>

#include "userspace/base/descriptor.hpp"
#include "userspace/update/bundle/openssl.hpp"

namespace tally::update {
namespace {

using Untrusted = ErrorWith<ErrorCode::Untrusted>;

// This refuses SHA-1, and any key that is weaker than RSA with 2048 bits.
constexpr int kSecurityLevel = 2;

// Returns whether a package manager, an editor or a person has set the file aside under that name.
bool is_set_aside(const std::string& file_name) {
  const auto is_among = [](std::string_view word, std::string_view list) {
    return std::ranges::count(split(list, ' '), word) > 0;
  };
  const std::string name = lower_case(file_name);
  const auto parts = split(name, '.');
  // Nothing but another suffix of keys may follow the first: key.pem.1 and key.pem-old are leftovers.
  bool has_suffix = false;
  for (const std::string_view part : std::span(parts).subspan(1)) {
    const std::string_view word(part.begin(), std::find_if_not(part.begin(), part.end(), is_letter));
    has_suffix = has_suffix || is_among(word, "pem pub key crt cer der");
    if (has_suffix && !is_among(part, "pem pub key crt cer der crl txt")) return true;
  }
  return name.ends_with('~') || name.starts_with('#') || contains(name, ".dpkg-") ||
         contains(name, ".ucf-") ||
         (parts.size() > 1 &&
          is_among(parts.back(), "bak backup old orig new tmp save disabled retired revoked rpmnew rpmsave"));
}

Chain find_way(const Chain& offered, const Chain& authorities) {
  const std::unique_ptr<X509_STORE, decltype(&X509_STORE_free)> store(X509_STORE_new(), X509_STORE_free);
  // Of two authorities with one name, OpenSSL would try only the first.
  for (const Certificate& authority : authorities) {
    const auto is_itself = [&](const Certificate& each) { return each.pem() == authority.pem(); };
    if (authority.has_issued_any_of(offered) || std::ranges::any_of(offered, is_itself))
      succeed(X509_STORE_add_cert(store.get(), authority.get()));
  }
  const auto release = [](STACK_OF(X509) * stack) { sk_X509_free(stack); };
  const std::unique_ptr<STACK_OF(X509), decltype(release)> others(sk_X509_new_null(), release);
  for (const Certificate& certificate : offered) succeed(sk_X509_push(others.get(), certificate.get()));
  const std::unique_ptr<X509_STORE_CTX, decltype(&X509_STORE_CTX_free)> context(X509_STORE_CTX_new(),
                                                                                X509_STORE_CTX_free);
  succeed(X509_STORE_CTX_init(context.get(), store.get(), offered.front().get(), others.get()));
  X509_STORE_CTX_set_flags(context.get(), X509_V_FLAG_NO_CHECK_TIME | X509_V_FLAG_PARTIAL_CHAIN);
  X509_VERIFY_PARAM_set_auth_level(X509_STORE_CTX_get0_param(context.get()), kSecurityLevel);
  if (X509_verify_cert(context.get()) != 1) {
    throw Untrusted(format_text(
        "its signer, {}, leads to no trusted authority ({}); sign it with the whole chain, or trust the "
        "authority",
        offered.front().subject(), X509_verify_cert_error_string(X509_STORE_CTX_get_error(context.get()))));
  }
  const STACK_OF(X509)* found = X509_STORE_CTX_get0_chain(context.get());
  Chain chain;
  for (int i = 0; i < sk_X509_num(found); ++i)
    chain.emplace_back(written_by([&](BIO* bio) { return i2d_X509_bio(bio, sk_X509_value(found, i)); }));
  return chain;
}

}  // namespace

Trust Trust::read(const Path& directory, const std::string& purpose, Strings& faults) {
  Trust trust{{}, purpose};
  for (const Path& file : list_directory(directory)) {
    if (file.filename().string().starts_with('.') || !std::filesystem::is_regular_file(file)) continue;
    try {
      if (is_set_aside(file.filename()))
        throw Error(file.string() +
                    " is not trusted, as its name is that of a leftover; remove it, or end it in .pem");
      const Credentials found = Credentials::read(file);
      trust.add(found);
      if (!std::ranges::all_of(found.keys, &Key::is_fit_to_sign))
        throw Error(file.string() +
                    " holds a key that is not trusted; use Ed25519, ECDSA, or RSA from 2048 bits");
    } catch (const Error& error) {
      faults.emplace_back(error.what());
    }
  }
  return trust;
}

Chain Trust::verify(const Credentials& offered) const {
  Chain chain = find_way(offered.certificates, certificates);
  for (const Certificate& certificate : chain) {
    // An authority that names no purpose may issue for any.
    const bool is_signer = &certificate == &chain.front();
    if (purpose != kAnyPurpose && !certificate.has_purpose(purpose).value_or(!is_signer))
      throw Untrusted(
          format_text("the certificate of {} lacks the purpose {}; issue one with that extended key usage",
                      certificate.subject(), purpose));
  }
  if (!chain.front().may_sign())
    throw Untrusted(
        format_text("the certificate of {} lacks the key usage digitalSignature; issue one with it",
                    chain.front().subject()));
  for (size_t i = 0; i + 1 < chain.size(); ++i) {
    const auto revokes = [&](const RevocationList& list) {
      return list.names(chain[i]) && list.is_from(chain[i + 1]);
    };
    if (std::ranges::any_of(revocations, revokes) || std::ranges::any_of(offered.revocations, revokes))
      throw Untrusted(
          format_text("the certificate of {} is revoked; sign the bundle with another", chain[i].subject()));
  }
  return chain;
}

}  // namespace tally::update
