#include "userspace/update/root/root_fields.hpp"

namespace tally::update {

void to_json(Json& json, const RootfsFields& fields) {
  json = {{"root", fields.root}};
  if (!fields.base.empty()) json["base"] = fields.base;
  if (!fields.base_without_times.empty()) json["baseWithoutTimes"] = fields.base_without_times;
  if (fields.format != ImageFormat::Squashfs) json["format"] = kImageFormats[fields.format];
  if (fields.verity) json["verity"] = *fields.verity;
  if (!fields.layers.empty()) json["layers"] = fields.layers;
  if (fields.full) json["full"] = *fields.full;
  if (fields.full_verity) json["fullVerity"] = *fields.full_verity;
}

void from_json(const Json& json, RootfsFields& fields) {
  fields = {json.value("root", ""), json.value("base", ""), json.value("baseWithoutTimes", "")};
  if (json.contains("format")) fields.format = kImageFormats.read(json.at("format"));
  if (json.contains("verity")) fields.verity = json.at("verity").get<Verity>();
  fields.layers = json.value("layers", Layers());
  if (json.contains("full")) fields.full = json.at("full").get<Payload>();
  if (json.contains("fullVerity")) fields.full_verity = json.at("fullVerity").get<Verity>();
}

std::optional<RootfsFields> root_of(const Release& release) {
  const ComponentSpec* spec = release.find_kind(kRootfsWord);
  return spec == nullptr ? std::nullopt : std::optional(spec->fields.get<RootfsFields>());
}

}  // namespace tally::update
