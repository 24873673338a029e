#include "userspace/base/json.hpp"

namespace tally {
namespace {

// Copying and printing recurse, and each new key is compared with all the others of its object.
void refuse_costly_shapes(std::string_view text, size_t max_keys) {
  constexpr size_t kMaxDepth = 32;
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
    if (c == ':' && ++keys.back() > max_keys) throw Error("its JSON has an object with too many keys");
  }
}

}  // namespace

Json parse_json(std::string_view text, size_t max_keys) {
  refuse_costly_shapes(text, max_keys);
  return Json::parse(text);
}

std::string dump_json(const Json& json, int indent) {
  return json.dump(indent, ' ', false, Json::error_handler_t::replace);
}

const Json& JsonFields::at(const char* key) {
  read_keys_.emplace_back(key);
  return object_.at(key);
}

const Json* JsonFields::find(const char* key) {
  return object_.contains(key) ? &at(key) : nullptr;
}

void JsonFields::require_version(const char* key, int version) {
  if (number<int>(key) > version) throw NewerFormat("it was written by a newer tallyboot");
}

Json JsonFields::unread() const {
  Json others = Json::object();
  for (const auto& [key, value] : object_.get_ref<const Json::object_t&>()) {
    if (std::find(read_keys_.begin(), read_keys_.end(), key) == read_keys_.end()) others[key] = value;
  }
  return others;
}

}  // namespace tally
