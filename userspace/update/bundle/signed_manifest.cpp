#include "userspace/update/bundle/signed_manifest.hpp"

namespace tally::update {
namespace {

constexpr std::string_view kSignaturePrefix = "ed25519 ";

}  // namespace

std::string sign_manifest(const Manifest& manifest, const Key& key) {
  const std::string body = manifest.serialize();
  std::string text = format_text("{}{}\n{}", kSignaturePrefix, key.sign(body), body);
  if (text.size() > kMaxManifestBytes) throw Error("the manifest would be too large; ship fewer files");
  return text;
}

std::string_view verify_signature(std::string_view text, const std::vector<Key>& keys) {
  const size_t end = text.find('\n');
  if (!text.starts_with(kSignaturePrefix) || end == std::string_view::npos)
    throw Error(ErrorCode::Untrusted, "it is not signed; make it with 'tallyupdate bundle'");
  const std::string_view signature = text.substr(0, end).substr(kSignaturePrefix.size());
  const std::string_view body = text.substr(end + 1);
  if (std::none_of(keys.begin(), keys.end(), [&](const Key& key) { return key.has_signed(body, signature); }))
    throw Error(ErrorCode::Untrusted,
                "its signature matches no trusted key; it was altered, or its key is missing on this device");
  return body;
}

Manifest verify_manifest(std::string_view text, const std::vector<Key>& keys, const Strings& features) {
  const std::string_view body = verify_signature(text, keys);
  Manifest manifest = Manifest::parse(body, features);
  manifest.signed_text = text;
  manifest.release.digest = digest_of(body);
  return manifest;
}

}  // namespace tally::update
