// What the manifest and the journal share. nlohmann-json finds these by their names.
#pragma once

#include <nlohmann/json.hpp>

#include "userspace/platform/error.hpp"
#include "userspace/update/release.hpp"

namespace tally::update {

using Json = nlohmann::ordered_json;

// Throws Json::exception, or Error if its depth or its number of keys is beyond reason.
Json parse_json(std::string_view text);
std::string dump_json(const Json& json, int indent = -1);
// nlohmann-json itself would round, wrap or cut off.
uint64_t number_at(const Json& json, const char* key, uint64_t most);

template <typename Enum, size_t Count>
Enum word_in(const Json& json, const Words<Enum, Count>& words) {
  const auto value = words.parse(json.get<std::string>());
  if (!value) throw NewerFormat("'" + json.get<std::string>() + "' is unknown to this tallyupdate");
  return *value;
}

void to_json(Json& json, const Spec& spec);
void from_json(const Json& json, Spec& spec);

}  // namespace tally::update
