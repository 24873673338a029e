// The stable words by which enumerations are stored and shown.
#pragma once

#include <algorithm>
#include <array>
#include <optional>
#include <string>
#include <string_view>
#include <vector>

#include "userspace/base/json.hpp"

namespace tally {

using Strings = std::vector<std::string>;

// Holds the words of an enumeration, in the order of its values.
template <typename Enum, size_t Count>
struct Words {
  std::array<std::string_view, Count> words;

  std::string operator[](Enum value) const { return std::string(words[static_cast<size_t>(value)]); }
  std::optional<Enum> parse(std::string_view word) const {
    const auto found = std::find(words.begin(), words.end(), word);
    return found == words.end() ? std::nullopt : std::optional(static_cast<Enum>(found - words.begin()));
  }
  // Returns the value that a JSON string names. It throws NewerFormat for an unknown word.
  Enum read(const Json& json) const {
    const auto value = parse(json.get<std::string>());
    if (!value) throw NewerFormat(format_text("'{}' is unknown to this tallyboot", json.get<std::string>()));
    return *value;
  }
};

}  // namespace tally
