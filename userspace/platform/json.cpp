#include "userspace/platform/json.hpp"

namespace tally {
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

}  // namespace tally
