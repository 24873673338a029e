// JSON whose keys keep their order.
#pragma once

#include <nlohmann/json.hpp>

#include "userspace/base/error.hpp"

namespace tally {

using Json = nlohmann::ordered_json;

// Parses the text. It throws Json::exception for bad syntax, and Error if the text is nested too deeply or an
// object has too many keys.
Json parse_json(std::string_view text, size_t max_keys = 256);
std::string dump_json(const Json& json, int indent = -1);

// Returns the value, or throws unless it is a whole number that fits. nlohmann-json itself would round, wrap
// or cut it off.
template <typename Number>
Number whole_number(const Json& json, std::string_view name) {
  constexpr uint64_t kMost = std::numeric_limits<Number>::max();
  if (!json.is_number_unsigned() || json.get<uint64_t>() > kMost)
    throw Error(format_text("'{}' is no number from 0 to {}", name, kMost));
  return json.get<Number>();
}

template <typename Number>
Number number_at(const Json& json, const char* key) {
  return whole_number<Number>(json.at(key), key);
}

// Reads the fields of an object, and remembers which ones, so that a rewrite can keep the others.
class JsonFields {
 public:
  // The object must outlive it.
  explicit JsonFields(const Json& object) : object_(object) {}

  // Returns the field's value, and throws Json::exception if there is no such field.
  const Json& at(const char* key);
  // Returns the field's value, or null if there is no such field.
  const Json* find(const char* key);
  template <typename Number>
  Number number(const char* key) {
    return whole_number<Number>(at(key), key);
  }

  // Throws NewerFormat if that field holds a later version.
  void require_version(const char* key, int version);
  // Returns an object with the fields that nobody has asked for.
  Json unread() const;

 private:
  const Json& object_;
  std::vector<std::string_view> read_keys_;
};

// Parses a stored object, and returns what `read` makes of its fields. Any fault in them becomes an Error.
template <typename Read>
auto read_json_object(std::string_view text, const Read& read, size_t max_keys = 256) try {
  const Json json = parse_json(text, max_keys);
  JsonFields fields(json);
  return read(fields);
} catch (const Json::exception& error) {
  throw Error(format_text("it is damaged ({})", error.what()));
}

}  // namespace tally
