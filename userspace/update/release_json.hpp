// What the manifest and the journal share. nlohmann-json finds these by their names.
#pragma once

#include "userspace/platform/error.hpp"
#include "userspace/platform/json.hpp"
#include "userspace/update/release.hpp"

namespace tally::update {

template <typename Enum, size_t Count>
Enum word_in(const Json& json, const Words<Enum, Count>& words) {
  const auto value = words.parse(json.get<std::string>());
  if (!value) throw NewerFormat("'" + json.get<std::string>() + "' is unknown to this tallyupdate");
  return *value;
}

void to_json(Json& json, const Spec& spec);
void from_json(const Json& json, Spec& spec);

}  // namespace tally::update
