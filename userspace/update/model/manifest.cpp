#include "userspace/update/model/manifest.hpp"

#include "shared/unicode.hpp"
#include "userspace/esp/entries/kernel_settings.hpp"

namespace tally::update {
namespace {

constexpr std::string_view kManifestName = "tallyboot-manifest";
// Version 1 differs only in having no `requires`.
constexpr uint32_t kManifestVersion = 2;
constexpr size_t kMaxNameBytes = 64;
constexpr size_t kMaxFeatures = 64;
constexpr size_t kMaxComponents = 64;
constexpr size_t kMaxFilesOfComponent = 64;
constexpr uint64_t kMaxPayloadBytes = uint64_t{1} << 44;

void validate_features(const Strings& features) {
  ensure(features.size() <= kMaxFeatures, format_text("'requires' has more than {} features", kMaxFeatures));
  for (const std::string& feature : features) validate_name("a feature in 'requires'", feature);
}

void collect_payloads(const Json& json, std::vector<Payload>& payloads) {
  if (json.is_object() && json.contains("packedSha256")) {
    payloads.push_back(json);
    validate_payload(payloads.back());
  } else if (json.is_structured()) {
    for (const Json& item : json) collect_payloads(item, payloads);
  }
}

}  // namespace

std::vector<Payload> packed_files_in(std::string_view text) {
  std::vector<Payload> payloads;
  try {
    collect_payloads(parse_json(text).at("components"), payloads);
  } catch (const Json::exception& error) {
    throw Error(format_text("it is malformed ({})", error.what()));
  }
  const auto rank = [](const Payload& file) { return std::pair(file.packed_size, file.packed_digest); };
  std::ranges::sort(payloads, {}, rank);
  const auto is_same = [&](const Payload& a, const Payload& b) { return rank(a) == rank(b); };
  payloads.erase(std::unique(payloads.begin(), payloads.end(), is_same), payloads.end());
  return payloads;
}

void validate_payload(const Payload& file) {
  ensure(is_file_name(file.name) && printable(file.name) == file.name,
         format_text("'{}' is not a plain file name", file.name));
  const bool is_sized = file.size <= kMaxPayloadBytes && file.packed_size <= kMaxPayloadBytes &&
                        file.piece_size > 0 && file.packed_size > 0 &&
                        file.pieces.size() == (file.packed_size - 1) / file.piece_size + 1;
  const bool is_indexed = file.index && is_digest(file.index->digest) && file.index->size > 0 &&
                          file.index->size <= std::min<uint64_t>(kMaxIndexBytes, file.packed_size);
  const bool is_chunked_well = (is_indexed || !file.index) &&
                               (file.nonce.empty() || (is_indexed && file.nonce.size() == 2 * kNonceBytes));
  ensure(is_sized && is_chunked_well && is_digest(file.digest) && is_digest(file.packed_digest) &&
             std::all_of(file.pieces.begin(), file.pieces.end(), is_digest),
         format_text("the sizes or digests of '{}' make no sense", file.name));
}

void ensure(bool condition, const std::string& message) {
  if (!condition) throw Error(message);
}

void validate_name(std::string_view what, std::string_view name) {
  check_name(what, name);
  ensure(name.size() <= kMaxNameBytes, format_text("{} is longer than {} bytes", what, kMaxNameBytes));
}

void require_features(const Strings& required, const Strings& features) {
  Strings missing = required;
  std::erase_if(missing, [&](const std::string& name) {
    return std::count(features.begin(), features.end(), name) > 0;
  });
  if (missing.empty()) return;
  throw Error(ErrorCode::MissingFeature,
              format_text("it requires '{}', which this tallyupdate does not have; upgrade tallyupdate first",
                          join(missing, "' and '")));
}

void Manifest::validate() const {
  validate_name("'version'", release.version);
  ensure(!compatible.empty(), "'compatible' is missing; name the kind of device");
  validate_features(release.required_features);
  ensure(recipients.size() <= kMaxRecipients,
         format_text("it has more than {} recipients; let devices share a certificate", kMaxRecipients));
  ensure(!release.components.empty() && release.components.size() <= kMaxComponents,
         format_text("a release needs from 1 to {} components", kMaxComponents));
  for (const ComponentSpec& spec : release.components) {
    validate_name("a component's name", spec.name);
    try {
      ensure(release.find(spec.name) == &spec, "another has the same name");
      ensure(spec.files.size() <= kMaxFilesOfComponent,
             format_text("it has more than {} files", kMaxFilesOfComponent));
      for (const Payload& file : spec.files) validate_payload(file);
    } catch (const Error& error) {
      throw error.within(format_text("component '{}'", spec.name));
    }
  }
}

std::string Manifest::serialize() const {
  Json json{{"format", kManifestName},
            {"formatVersion", kManifestVersion},
            {"version", release.version},
            {"compatible", compatible},
            {"epoch", release.epoch}};
  if (!release.required_features.empty()) json["requires"] = release.required_features;
  if (!rollback_from.empty()) json["rollbackFrom"] = rollback_from;
  json["components"] = release.components;
  for (const Recipient& each : recipients)
    json["recipients"].push_back({{"name", each.name}, {"key", each.key}, {"envelope", each.envelope}});
  return dump_json(json, 1) + "\n";
}

Manifest Manifest::parse(std::string_view text, const Strings& features) {
  try {
    const Json json = parse_json(text);
    if (json.at("format") != kManifestName) throw Error("it is no manifest");
    const Strings required = json.value("requires", Strings());
    validate_features(required);
    require_features(required, features);
    const auto version = number_at<uint32_t>(json, "formatVersion");
    if (version == 0 || version > kManifestVersion)
      throw NewerFormat("its format is newer than this tallyupdate; upgrade first");
    Manifest manifest{
        {json.at("version"), "", number_at<uint32_t>(json, "epoch"), json.at("components"), required},
        json.at("compatible"),
        json.value("rollbackFrom", "")};
    for (const Json& each : json.value("recipients", Json::array()))
      manifest.recipients.push_back({each.at("name"), each.at("key"), each.at("envelope")});
    manifest.validate();
    // What this program does not act on must not reach the journal, where a later one would take it for done.
    for (ComponentSpec& spec : manifest.release.components) {
      for (Payload& file : spec.files) file.unknown_fields.clear();
    }
    return manifest;
  } catch (const Json::exception& error) {
    throw Error(format_text("it is malformed ({})", error.what()));
  }
}

}  // namespace tally::update
