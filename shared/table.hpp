// The text form of our EFI variables: lines of tab-separated fields, under a "NAME<tab>VERSION" line.
// Readers pass over rows and trailing fields that they do not know, so a version may gain both.
#pragma once

#include <initializer_list>
#include <optional>
#include <string>
#include <string_view>
#include <vector>

namespace tally {

using Row = std::vector<std::string_view>;

struct TableFormat {
  std::string_view name;
  std::string_view version;

  std::string header() const;
  // Returns the rows after the header, or nothing for another format or version. They point into `text`.
  std::optional<std::vector<Row>> parse(std::string_view text) const;
};

// Appends one row. Tabs and line ends inside a field become spaces.
void append_row(std::string& text, std::initializer_list<std::string_view> fields);

// Adds to the last row of `text` the fields that a later release put after the `known` ones of `stored`.
void append_unknown_fields(std::string& text, const Row& stored, size_t known);

}  // namespace tally
