// JSON whose keys keep their order.
#pragma once

#include <nlohmann/json.hpp>
#include "userspace/platform/error.hpp"

namespace tally {

using Json = nlohmann::ordered_json;

// Throws Json::exception, or Error if its depth or its number of keys is beyond reason.
Json parse_json(std::string_view text);
std::string dump_json(const Json& json, int indent = -1);

// nlohmann-json itself would round, wrap or cut off.
template <typename Number>
Number whole_number(const Json& json, std::string_view name) {
  constexpr uint64_t kMost = std::numeric_limits<Number>::max();
  if (!json.is_number_unsigned() || json.get<uint64_t>() > kMost)
    throw Error(concat({"'", name, "' is no number from 0 to ", decimal(kMost)}));
  return json.get<Number>();
}

template <typename Number>
Number number_at(const Json& json, const char* key) {
  return whole_number<Number>(json.at(key), key);
}

}  // namespace tally
