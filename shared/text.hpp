// String helpers that need no C library. Case is ASCII case.
#pragma once

#include <cstdint>
#include <initializer_list>
#include <optional>
#include <string>
#include <string_view>
#include <vector>

namespace tally {

constexpr bool is_digit(char c) {
  return c >= '0' && c <= '9';
}

constexpr char to_lower(char c) {
  return c >= 'A' && c <= 'Z' ? static_cast<char>(c - 'A' + 'a') : c;
}

constexpr bool is_letter(char c) {
  return to_lower(c) >= 'a' && to_lower(c) <= 'z';
}

std::string lower_case(std::string_view text);
bool equal_any_case(std::string_view a, std::string_view b);
bool ends_with_any_case(std::string_view text, std::string_view suffix);
bool contains(std::string_view text, std::string_view part);

// Removes spaces and tabs from both ends.
std::string_view trim(std::string_view text);
// Removes one matching pair of single or double quotes around the whole text.
std::string_view unquote(std::string_view text);
// Splits the text at each separator. It keeps empty pieces, so the result is never empty.
std::vector<std::string_view> split(std::string_view text, char separator);
std::string concat(std::initializer_list<std::string_view> parts);
// Appends `words`, after a space if neither side is empty.
void append_words(std::string& text, std::string_view words);
std::string replace_all(std::string_view text, char from, char to);

// Parses digits in base ten. Returns nothing for any other character, or if the number does not fit.
std::optional<uint32_t> parse_decimal(std::string_view text);
// Returns the number in base ten, padded with zeros to `width`.
std::string decimal(uint64_t number, size_t width = 1);
// Returns exactly `width` hexadecimal digits, in upper case.
std::string hexadecimal(uint64_t number, size_t width);

}  // namespace tally
