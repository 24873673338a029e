// A release is the state that a device should be in. docs/formats.md describes its stored form.
#pragma once

#include <cstdint>

#include "userspace/base/words.hpp"

namespace tally::update {

// A packed file may begin with an index of its chunks, each of which can be fetched and checked on its own.
struct IndexSummary {
  uint32_t size = 0;
  std::string digest;
};

// One file of a component. Digests are SHA-256, in lower-case hexadecimal.
struct Payload {
  std::string name;
  std::string digest;
  uint64_t size = 0;
  std::string packed_digest;
  uint64_t packed_size = 0;
  // Each piece of the packed file has a digest, so that an interrupted download can keep what is good.
  uint64_t piece_size = 0;
  Strings pieces = {};
  std::optional<IndexSummary> index = std::nullopt;
  // This is set if the packed file is encrypted, and it then has an index. The packed digests are those of
  // the encrypted bytes.
  std::string nonce = {};
  // A later release added these, and they are written back.
  Json unknown_fields = Json::object();

  // Returns the name of the packed file, in a bundle and in the store.
  std::string file_name() const { return packed_digest + ".zst"; }
};

// What a release says about one of its components.
struct ComponentSpec {
  std::string name;
  // This is the word of a ComponentKind. A stored release may hold one that only a later tallyupdate knows.
  std::string kind;
  std::vector<Payload> files = {};
  // These are all other fields. Only the component's kind reads them.
  Json fields = Json::object();

  Strings file_names() const;
  uint64_t unpacked_bytes() const;
};

struct Release {
  std::string version;
  // This is the digest of its manifest.
  std::string digest;
  uint32_t epoch = 0;
  std::vector<ComponentSpec> components;
  // A device must have each of these features to install the release safely.
  Strings required_features = {};
  Json unknown_fields = Json::object();

  // These return null if the release has no such component.
  const ComponentSpec* find(std::string_view name) const;
  const ComponentSpec* find_kind(std::string_view kind) const;
};

// nlohmann-json finds these by their names.
void to_json(Json& json, const Payload& file);
void from_json(const Json& json, Payload& file);
void to_json(Json& json, const ComponentSpec& spec);
void from_json(const Json& json, ComponentSpec& spec);
void to_json(Json& json, const Release& release);
void from_json(const Json& json, Release& release);

// Returns a list with an item for each component. Release 0.2.0 stored those of some kinds apart, under
// `later_key`.
Json read_by_kind(JsonFields& fields, const char* key, const char* later_key);

// Returns whether the name is one step of a path: it has no slash, and is neither "." nor "..".
bool is_file_name(std::string_view name);
bool is_digest(std::string_view text);

}  // namespace tally::update
