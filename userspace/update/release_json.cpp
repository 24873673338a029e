#include "userspace/update/release_json.hpp"

namespace tally::update {

namespace {

// Copying and printing recurse, and each new key is compared with all the others of its object.
void refuse_costly_shapes(std::string_view text) {
  constexpr size_t kMaxDepth = 32;
  constexpr size_t kMaxKeys = 256;
  std::vector<size_t> keys{0};
  bool is_quoted = false;
  for (size_t at = 0; at < text.size(); ++at) {
    const char c = text[at];
    if (c == '\\') ++at;
    if (c == '"') is_quoted = !is_quoted;
    if (is_quoted) continue;
    if (c == '[' || c == '{') keys.push_back(0);
    if ((c == ']' || c == '}') && keys.size() > 1) keys.pop_back();
    if (keys.size() > kMaxDepth) throw Error("its JSON is nested too deeply");
    if (c == ':' && ++keys.back() > kMaxKeys) throw Error("its JSON has an object with too many keys");
  }
}

}  // namespace

Json parse_json(std::string_view text) {
  refuse_costly_shapes(text);
  return Json::parse(text);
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
