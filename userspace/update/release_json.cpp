#include "userspace/update/release_json.hpp"

namespace tally::update {

Json parse_json(std::string_view text) {
  // Copying and printing recurse.
  constexpr int kMaxDepth = 32;
  return Json::parse(text, [](int depth, Json::parse_event_t /*event*/, Json& /*parsed*/) {
    if (depth > kMaxDepth) throw Error("its JSON is nested too deeply");
    return true;
  });
}

std::string dump_json(const Json& json, int indent) {
  return json.dump(indent, ' ', false, Json::error_handler_t::replace);
}

uint64_t number_at(const Json& json, const char* key, uint64_t most) {
  const Json& number = json.at(key);
  if (!number.is_number_unsigned() || number.get<uint64_t>() > most)
    throw Error(concat({"'", key, "' is no number from 0 to ", decimal(most)}));
  return number;
}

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
    spec.files.push_back({file.at("name"), file.at("sha256"), number_at(file, "size", INT64_MAX),
                          file.at("packedSha256"), number_at(file, "packedSize", INT64_MAX),
                          number_at(file, "pieceSize", INT64_MAX), file.at("pieces")});
  }
  if (json.contains("options")) spec.options = json.at("options").get<std::string>();
  spec.module = json.value("module", "");
  spec.metadata = json.value("metadata", "");
  spec.root = json.value("root", "");
  spec.base = json.value("base", "");
  spec.layers = json.value("layers", Strings());
}

}  // namespace tally::update
