// `inspect`: what a bundle holds, and what this device would make of it.

#include "userspace/programs/cli/output.hpp"
#include "userspace/programs/tallyupdate/this_device.hpp"
#include "userspace/programs/tallyupdate/verbs.hpp"
#include "userspace/update/engine/preview.hpp"

namespace tally::update {
namespace {

Json signature_json(const ManifestFile& file) {
  const SignatureTerms& terms = file.terms;
  const Credentials& credentials = terms.credentials;
  Json json{{"by", file.signature.empty()             ? "nobody"
                   : credentials.certificates.empty() ? "key"
                                                      : "certificate"}};
  if (terms.signed_at > kNoSigningTime) json["signedAt"] = *terms.signed_at;
  if (terms.expires) json["expires"] = *terms.expires;
  json["certificates"] = json["revocationLists"] = Json::array();
  for (const Certificate& each : credentials.certificates)
    json["certificates"].push_back({{"subject", each.subject()}, {"validUntil", each.valid_until()}});
  for (const RevocationList& each : credentials.revocations)
    json["revocationLists"].push_back({{"issuer", each.issuer()}});
  return json;
}

Json component_json(const ComponentSpec& spec) {
  uint64_t packed_size = 0;
  for (const Payload& payload : spec.files) packed_size += payload.packed_size;
  return {
      {"name", spec.name}, {"kind", spec.kind}, {"size", spec.unpacked_bytes()}, {"packedSize", packed_size}};
}

Json preview_json(const Preview& preview) {
  Json json{{"installed", preview.is_installed}};
  const auto add = [&](const char* key, const std::optional<Error>& error) {
    if (error) json[key] = {{"code", code_name(error->code())}, {"message", error->what()}};
  };
  add("refusal", preview.refusal);
  add("refusalByPoll", preview.refusal_by_poll);
  if (preview.refusal) return json;
  uint64_t total = 0;
  for (const auto& [name, bytes] : preview.downloads) total += bytes;
  json["download"] = total;
  json["downloads"] = preview.downloads;
  return json;
}

std::string size_text(const Json& bytes) {
  return in_units(bytes.get<double>());
}

void print_signature(const Json& signature) {
  if (signature["by"] == "nobody")
    print_field("Signed by", "nobody; 'tallyupdate sign' does that", Tone::Caution);
  if (signature["by"] == "key") print_field("Signed by", "a key without a certificate");
  for (const char* label = "Signed by"; const Json& each : signature["certificates"]) {
    print_field(std::exchange(label, "Issuer"),
                format_text("{}, valid until {}", each["subject"].get<std::string>(),
                            local_time_text(each["validUntil"])));
  }
  for (const Json& each : signature["revocationLists"])
    print_field("Revocations", "by " + each["issuer"].get<std::string>());
  if (signature.contains("signedAt")) print_field("Signed at", local_time_text(signature["signedAt"]));
  if (signature.contains("expires")) print_field("Expires", local_time_text(signature["expires"]));
}

void print_preview(const Json& device) {
  if (device.contains("refusal"))
    return print_field("This device", "refuses it: " + device["refusal"]["message"].get<std::string>(),
                       Tone::Bad);
  print_field("This device",
              device["installed"] ? "has it installed"
                                  : "trusts it, and would download " + size_text(device["download"]),
              Tone::Good);
  if (device.contains("refusalByPoll"))
    print_field("A poll", "refuses it: " + device["refusalByPoll"]["message"].get<std::string>(),
                Tone::Caution);
}

void print_bundle(const Json& json) {
  const auto text = [](const Json& value) { return value.get<std::string>(); };
  print_field("Release", text(json["version"]), Tone::Strong);
  print_field("Digest", text(json["digest"]));
  print_field("Compatible", text(json["compatible"]));
  print_field("Epoch", decimal(json["epoch"]));
  print_field("Requires", format_text("{}", join(json["requires"].get<Strings>(), ", ")));
  print_field("Size", size_text(json["size"]));
  print_signature(json["signature"]);
  for (const Json& each : json["recipients"]) print_field("Encrypted for", text(each["name"]));
  const Json downloads = json.value("device", Json::object()).value("downloads", Json::object());
  for (const Json& each : json["components"]) {
    const std::string name = text(each["name"]);
    print_field("Component",
                format_text("{} ({}): {}, packed {}{}", name, text(each["kind"]), size_text(each["size"]),
                            size_text(each["packedSize"]),
                            downloads.contains(name) ? ", to download " + size_text(downloads[name]) : ""));
  }
  if (json.contains("device")) return print_preview(json["device"]);
  print_field("This machine", "is no device, so the signature has not been checked", Tone::Caution);
}

// Returns what the bundle says of itself, which nothing vouches for.
Json bundle_json(const ManifestFile& file) {
  const Manifest manifest = file.read(parse_json(file.body).value("requires", Strings()));
  uint64_t size = file.text.size();
  for (const Payload& payload : packed_files_in(file.body)) size += payload.packed_size;
  const Release& release = manifest.release;
  Json json{{"version", release.version},
            {"digest", release.digest},
            {"compatible", manifest.compatible},
            {"epoch", release.epoch},
            {"requires", release.required_features},
            {"size", size},
            {"signature", signature_json(file)},
            {"recipients", Json::array()}};
  for (const Recipient& each : manifest.recipients)
    json["recipients"].push_back({{"name", each.name}, {"key", each.key}});
  for (const ComponentSpec& spec : release.components) json["components"].push_back(component_json(spec));
  return json;
}

}  // namespace

void inspect(const Options& options, const std::string& address) {
  ThisDevice device(options);
  const auto source = device->open_source(address);
  const std::string text = source->manifest().value();
  Json json;
  try {
    json = bundle_json(ManifestFile::parse(text));
  } catch (const std::exception& error) {
    throw Error::from(error).within(source->name(), ErrorCode::BadBundle);
  }
  source->inspect(packed_files_in(ManifestFile::parse(text).body));
  if (!device->settings.compatible.empty()) json["device"] = preview_json(preview_install(*device, *source));
  source->finish();
  options.format == Format::Text ? print_bundle(json) : print_json(json, options.format);
}

}  // namespace tally::update
