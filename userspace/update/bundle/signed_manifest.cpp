#include "userspace/update/bundle/signed_manifest.hpp"

#include <charconv>

namespace tally::update {
namespace {

// Version 1 begins with this, and has no terms.
constexpr std::string_view kPlainPrefix = "ed25519 ";
constexpr std::string_view kSignatureWord = "tallyboot-signature ";
constexpr std::string_view kPrefixWithTerms = "tallyboot-signature 2 ";
constexpr std::string_view kUnsignedLine = "unsigned";
// This is the end of the year 9999.
constexpr int64_t kLatestTime = 253402300799;

int64_t parse_time(std::string_view text) {
  int64_t time = -1;
  const auto [end, error] = std::from_chars(text.begin(), text.end(), time);
  ensure(end == text.end() && time >= 0 && time <= kLatestTime, "a time is no number of seconds since 1970");
  return time;
}

// A later release may add lines, which are signed like the others.
SignatureTerms parse_terms(std::string_view text) {
  SignatureTerms terms;
  Credentials& credentials = terms.credentials;
  for (const std::string_view line : split(text, '\n')) {
    const std::string_view word = line.substr(0, line.find(' '));
    const std::string_view value = trim(line.substr(word.size()));
    if (word == "signed-at") terms.signed_at = parse_time(value);
    if (word == "expires") terms.expires = parse_time(value);
    if (word == "certificate") credentials.certificates.emplace_back(from_hex(value));
    if (word == "revocations") credentials.revocations.emplace_back(from_hex(value));
    ensure(credentials.certificates.size() <= kMaxChainLength &&
               credentials.revocations.size() <= kMaxRevocationLists,
           "it has too many certificates or revocation lists");
  }
  ensure(terms.signed_at.has_value(), "it has no time");
  return terms;
}

std::string serialize_terms(const SignatureTerms& terms) {
  std::string text = format_text("signed-at {}\n", terms.signed_at.value());
  if (terms.expires) text += format_text("expires {}\n", *terms.expires);
  for (const Certificate& certificate : terms.credentials.certificates)
    text += format_text("certificate {}\n", to_hex(certificate.der()));
  for (const RevocationList& list : terms.credentials.revocations)
    text += format_text("revocations {}\n", to_hex(list.der()));
  return text + "\n";
}

}  // namespace

ManifestFile ManifestFile::parse(std::string_view text) {
  const std::string_view line = text.substr(0, text.find('\n'));
  const std::string_view rest = text.substr(std::min(text.size(), line.size() + 1));
  if (line == kUnsignedLine) return {text, "", rest, rest};
  if (line.starts_with(kPlainPrefix)) return {text, line.substr(kPlainPrefix.size()), rest, rest};
  if (!line.starts_with(kSignatureWord))
    throw Error(ErrorCode::Untrusted, "it is not signed; make it with 'tallyupdate bundle'");
  if (!line.starts_with(kPrefixWithTerms))
    throw NewerFormat("its signature is newer than this tallyupdate; upgrade first");
  try {
    const size_t end = rest.find("\n\n");
    ensure(end != std::string_view::npos, "it is cut short");
    return {text, line.substr(kPrefixWithTerms.size()), rest, rest.substr(end + 2),
            parse_terms(rest.substr(0, end))};
  } catch (const Error& error) {
    throw error.within("its signature is damaged", ErrorCode::Untrusted);
  }
}

Manifest ManifestFile::read(const Strings& features) const {
  Manifest manifest = Manifest::parse(body, features);
  manifest.signed_text = text;
  manifest.release.digest = digest_of(body);
  return manifest;
}

Chain ManifestFile::verify(const Trust& trust) const {
  if (signature.empty())
    throw Error(ErrorCode::Untrusted, "it is not signed; sign it with 'tallyupdate sign'");
  const auto has_signed = [&](const Key& key) { return key.has_signed(signed_bytes, signature); };
  if (std::ranges::any_of(trust.keys, has_signed)) return {};
  const Chain& offered = terms.credentials.certificates;
  if (offered.empty() || !has_signed(offered.front().key()))
    throw Error(ErrorCode::Untrusted,
                "its signature matches no trusted key; it was altered, or its key is missing on this device");
  return trust.verify(terms.credentials);
}

std::string sign_manifest(std::string_view body, const std::optional<Signer>& signer) {
  std::string text = format_text("{}\n{}", kUnsignedLine, body);
  if (signer) {
    const std::string signed_bytes = serialize_terms(signer->terms).append(body);
    text = format_text("{}{}\n{}", kPrefixWithTerms, signer->key.sign(signed_bytes), signed_bytes);
  }
  if (text.size() > kMaxManifestBytes)
    throw Error("the manifest would be larger than 512 KiB; give fewer files, recipients or revocations");
  return text;
}

}  // namespace tally::update
