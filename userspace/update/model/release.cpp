#include "userspace/update/model/release.hpp"

namespace tally::update {

void to_json(Json& json, const Payload& file) {
  json = {{"name", file.name},
          {"sha256", file.digest},
          {"size", file.size},
          {"packedSha256", file.packed_digest},
          {"packedSize", file.packed_size},
          {"pieceSize", file.piece_size},
          {"pieces", file.pieces}};
  if (file.index) json["chunkIndex"] = {{"size", file.index->size}, {"sha256", file.index->digest}};
  if (!file.nonce.empty()) json["nonce"] = file.nonce;
  json.update(file.unknown_fields);
}

void from_json(const Json& json, Payload& file) {
  JsonFields fields(json);
  file = {fields.at("name"),
          fields.at("sha256"),
          fields.number<uint64_t>("size"),
          fields.at("packedSha256"),
          fields.number<uint64_t>("packedSize"),
          fields.number<uint64_t>("pieceSize"),
          fields.at("pieces")};
  if (const Json* index = fields.find("chunkIndex"))
    file.index = {number_at<uint32_t>(*index, "size"), index->at("sha256")};
  if (const Json* nonce = fields.find("nonce")) nonce->get_to(file.nonce);
  file.unknown_fields = fields.unread();
}

void to_json(Json& json, const ComponentSpec& spec) {
  json = {{"name", spec.name}, {"kind", spec.kind}, {"files", spec.files}};
  json.update(spec.fields);
}

void from_json(const Json& json, ComponentSpec& spec) {
  JsonFields fields(json);
  spec = {fields.at("name"), fields.at("kind"), fields.at("files"), fields.unread()};
}

Json read_by_kind(JsonFields& fields, const char* key, const char* later_key) {
  Json items = fields.at(key);
  if (const Json* later = fields.find(later_key)) {
    for (const Json& each : *later) {
      const size_t index = std::min<size_t>(number_at<uint32_t>(each, "index"), items.size());
      items.insert(items.begin() + static_cast<std::ptrdiff_t>(index), each.at("item"));
    }
  }
  return items;
}

void to_json(Json& json, const Release& release) {
  json = {{"version", release.version},
          {"digest", release.digest},
          {"epoch", release.epoch},
          {"components", release.components}};
  if (!release.required_features.empty()) json["requires"] = release.required_features;
  json.update(release.unknown_fields);
}

void from_json(const Json& json, Release& release) {
  JsonFields fields(json);
  release = {fields.at("version"), fields.at("digest"), fields.number<uint32_t>("epoch"),
             read_by_kind(fields, "components", "laterComponents")};
  if (const Json* features = fields.find("requires")) features->get_to(release.required_features);
  release.unknown_fields = fields.unread();
}

Strings ComponentSpec::file_names() const {
  Strings names;
  for (const Payload& file : files) names.push_back(file.name);
  return names;
}

uint64_t ComponentSpec::unpacked_bytes() const {
  uint64_t bytes = 0;
  for (const Payload& file : files) bytes += file.size;
  return bytes;
}

const ComponentSpec* Release::find(std::string_view name) const {
  const auto found = std::find_if(components.begin(), components.end(),
                                  [&](const ComponentSpec& spec) { return spec.name == name; });
  return found == components.end() ? nullptr : &*found;
}

const ComponentSpec* Release::find_kind(std::string_view kind) const {
  const auto found = std::find_if(components.begin(), components.end(),
                                  [&](const ComponentSpec& spec) { return spec.kind == kind; });
  return found == components.end() ? nullptr : &*found;
}

bool is_file_name(std::string_view name) {
  constexpr size_t kMaxFileNameBytes = 255;
  return !name.empty() && name != "." && name != ".." && name.size() <= kMaxFileNameBytes &&
         name.find_first_of(std::string_view("/\0", 2)) == std::string_view::npos;
}

bool is_digest(std::string_view text) {
  return text.size() == 64 && text.find_first_not_of("0123456789abcdef") == std::string_view::npos;
}

}  // namespace tally::update
