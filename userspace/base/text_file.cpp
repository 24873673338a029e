#include "userspace/base/text_file.hpp"

#include "shared/unicode.hpp"
#include "userspace/base/descriptor.hpp"

namespace tally {

// The loader's decoder serves here too, so that both sides read a file on the ESP alike.
std::optional<std::string> read_text_file(const Path& path, size_t limit) {
  const auto bytes = read_file(path, limit);
  return bytes ? std::optional(decode_file(*bytes)) : std::nullopt;
}

std::vector<std::string_view> split_lines(std::string_view text) {
  std::vector<std::string_view> lines;
  while (!text.empty()) {
    lines.push_back(text.substr(0, text.find_first_of("\r\n")));
    text.remove_prefix(lines.back().size());
    text.remove_prefix(std::min<size_t>(text.size(), text.starts_with("\r\n") ? 2 : 1));
  }
  return lines;
}

}  // namespace tally
