#include "userspace/update/bundle/manifest.hpp"

#include "userspace/update/release_json.hpp"

namespace tally::update {
namespace {

constexpr std::string_view kSignaturePrefix = "ed25519 ";
constexpr std::string_view kManifestName = "tallyboot-manifest";
constexpr uint64_t kManifestVersion = 1;

}  // namespace

std::string seal_manifest(const Manifest& manifest, const Key& key) {
  const Release& release = manifest.release;
  Json json{{"format", kManifestName},
            {"formatVersion", kManifestVersion},
            {"version", release.version},
            {"compatible", manifest.compatible},
            {"epoch", release.epoch}};
  if (!manifest.rollback_from.empty()) json["rollbackFrom"] = manifest.rollback_from;
  json["components"] = release.components;
  const std::string body = dump_json(json, 1) + "\n";
  std::string text = concat({kSignaturePrefix, key.sign(body), "\n", body});
  if (text.size() > kMaxManifestBytes) throw Error("the manifest would be too large; ship fewer files");
  return text;
}

Manifest open_manifest(std::string_view text, const std::vector<Key>& keys) {
  const size_t end = text.find('\n');
  if (!text.starts_with(kSignaturePrefix) || end == std::string_view::npos)
    throw Error("it is not signed; make it with 'tallyupdate bundle'");
  const std::string_view signature = text.substr(0, end).substr(kSignaturePrefix.size());
  const std::string_view body = text.substr(end + 1);
  if (std::none_of(keys.begin(), keys.end(), [&](const Key& key) { return key.has_signed(body, signature); }))
    throw Error("its signature matches no trusted key; it was altered, or its key is missing on this device");
  return parse_manifest(body);
}

Manifest parse_manifest(std::string_view body) {
  try {
    const Json json = parse_json(body);
    if (json.at("format") != kManifestName) throw Error("it is no manifest");
    if (number_at<uint32_t>(json, "formatVersion") != kManifestVersion)
      throw NewerFormat("its format is newer than this tallyupdate; upgrade first");
    Manifest manifest{
        {json.at("version"), digest_of(body), number_at<uint32_t>(json, "epoch"), json.at("components")},
        json.at("compatible"),
        json.value("rollbackFrom", "")};
    for (Spec& spec : manifest.release.components) spec.layers.clear();
    manifest.check();
    return manifest;
  } catch (const Json::exception& error) {
    throw Error(concat({"it is malformed (", error.what(), ")"}));
  }
}

}  // namespace tally::update
