#include "userspace/update/release_json.hpp"

namespace tally::update {

void to_json(Json& json, const Spec& spec) {
  json = {{"name", spec.name}, {"kind", kKinds[spec.kind]}, {"files", Json::array()}};
  for (const Payload& file : spec.files) {
    json["files"].push_back({{"name", file.name},
                             {"sha256", file.digest},
                             {"size", file.size},
                             {"packedSha256", file.packed_digest},
                             {"packedSize", file.packed_size},
                             {"pieceSize", file.piece_size},
                             {"pieces", file.pieces}});
  }
  if (spec.options) json["options"] = *spec.options;
  if (!spec.module.empty()) json["module"] = spec.module;
  if (!spec.metadata.empty()) json["metadata"] = spec.metadata;
  if (!spec.root.empty()) json["root"] = spec.root;
  if (!spec.base.empty()) json["base"] = spec.base;
  if (!spec.layers.empty()) json["layers"] = spec.layers;
}

void from_json(const Json& json, Spec& spec) {
  spec = {json.at("name"), word_in(json.at("kind"), kKinds)};
  for (const Json& file : json.at("files")) {
    spec.files.push_back({file.at("name"), file.at("sha256"), number_at<uint64_t>(file, "size"),
                          file.at("packedSha256"), number_at<uint64_t>(file, "packedSize"),
                          number_at<uint64_t>(file, "pieceSize"), file.at("pieces")});
  }
  if (json.contains("options")) spec.options = json.at("options").get<std::string>();
  spec.module = json.value("module", "");
  spec.metadata = json.value("metadata", "");
  spec.root = json.value("root", "");
  spec.base = json.value("base", "");
  spec.layers = json.value("layers", Strings());
}

}  // namespace tally::update
