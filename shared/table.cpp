#include "shared/table.hpp"

#include "shared/text.hpp"

namespace tally {

std::string TableFormat::header() const {
  std::string text;
  append_row(text, {name, version});
  return text;
}

std::optional<std::vector<Row>> TableFormat::parse(std::string_view text) const {
  const std::string first_line = header();
  if (!text.starts_with(first_line)) return std::nullopt;
  std::vector<Row> rows;
  for (const std::string_view line : split(text.substr(first_line.size()), '\n')) {
    if (!line.empty()) rows.push_back(split(line, '\t'));
  }
  return rows;
}

void append_row(std::string& text, std::initializer_list<std::string_view> fields) {
  for (const std::string_view field : fields) {
    for (const char c : field) text += c == '\t' || c == '\n' ? ' ' : c;
    text += '\t';
  }
  text.back() = '\n';
}

void append_unknown_fields(std::string& text, const Row& stored, size_t known) {
  for (size_t i = known; i < stored.size(); ++i) {
    text.back() = '\t';
    append_row(text, {stored[i]});
  }
}

}  // namespace tally
