#include "shared/unicode.hpp"

#include <algorithm>
#include <optional>

#include "shared/bytes.hpp"

namespace tally {
namespace {

constexpr char32_t kReplacement = 0xFFFD;
constexpr char32_t kByteOrderMark = 0xFEFF;
constexpr char32_t kHighSurrogates = 0xD800;
constexpr char32_t kLowSurrogates = 0xDC00;
constexpr char32_t kFirstSupplementary = 0x10000;

bool is_character(char32_t c) {
  return c <= 0x10FFFF && (c < kHighSurrogates || c > 0xDFFF);
}

// Names are nearly always ASCII, which needs no decoding. Returns as much of the start as is.
template <typename Wanted, typename Unit>
std::basic_string<Wanted> take_ascii(std::basic_string_view<Unit>& text) {
  std::basic_string<Wanted> copy(text.size(), Wanted{});
  Wanted* const start = copy.data();
  size_t size = 0;
  for (const Unit unit : text) {
    if ((unit & ~0x7F) != 0) break;
    start[size++] = static_cast<Wanted>(unit);
  }
  copy.resize(size);
  text.remove_prefix(size);
  return copy;
}

// Consumes one character, or one byte of a broken sequence.
std::optional<char32_t> take_utf8(std::string_view& text) {
  const auto lead = static_cast<uint8_t>(text.front());
  text.remove_prefix(1);
  if (lead < 0x80) return lead;
  if (lead < 0xC2 || lead > 0xF4) return std::nullopt;
  const size_t tail = lead < 0xE0 ? 1 : lead < 0xF0 ? 2 : 3;
  char32_t c = lead & (0x3FU >> tail);
  for (size_t i = 0; i < tail; ++i) {
    const auto byte = read_number<uint8_t>(text, i);
    if ((byte & 0xC0) != 0x80) return std::nullopt;
    c = c << 6 | (byte & 0x3FU);
  }
  const bool overlong = (tail == 2 && c < 0x800) || (tail == 3 && c < kFirstSupplementary);
  if (overlong || !is_character(c)) return std::nullopt;
  text.remove_prefix(tail);
  return c;
}

void append_utf8(std::string& text, char32_t c) {
  if (!is_character(c)) c = kReplacement;
  if (c < 0x80) {
    text += static_cast<char>(c);
    return;
  }
  int tail = c < 0x800 ? 1 : c < kFirstSupplementary ? 2 : 3;
  text += static_cast<char>(0xFF80U >> tail | c >> (6 * tail));
  while (tail-- > 0) text += static_cast<char>(0x80 | (c >> (6 * tail) & 0x3F));
}

struct WideEncoding {
  size_t width;
  bool big_endian;

  char32_t unit(std::string_view bytes, size_t offset) const {
    char32_t c = 0;
    for (size_t i = 0; i < width; ++i) {
      c = c << 8 | read_number<uint8_t>(bytes, offset + (big_endian ? i : width - 1 - i));
    }
    return c;
  }

  // Configuration files begin with a byte-order mark or an ASCII character.
  bool fits(std::string_view bytes) const {
    const char32_t first = unit(bytes, 0);
    return bytes.size() >= width && (first == kByteOrderMark || (first > 0 && first < 0x80));
  }

  std::string decode(std::string_view bytes) const {
    std::string text;
    for (size_t at = 0; at + width <= bytes.size(); at += width) {
      char32_t c = unit(bytes, at);
      const char32_t next = unit(bytes, at + width);
      if ((c & ~0x3FFU) == kHighSurrogates && (next & ~0x3FFU) == kLowSurrogates) {
        c = kFirstSupplementary + ((c & 0x3FF) << 10 | (next & 0x3FF));
        at += width;
      }
      append_utf8(text, c);
    }
    return text;
  }
};

constexpr WideEncoding kUtf16{.width = 2, .big_endian = false};

}  // namespace

std::u16string to_utf16(std::string_view utf8) {
  std::u16string text = take_ascii<char16_t>(utf8);
  while (!utf8.empty()) {
    char32_t c = take_utf8(utf8).value_or(kReplacement);
    if (c >= kFirstSupplementary) {
      text += static_cast<char16_t>(kHighSurrogates + ((c - kFirstSupplementary) >> 10));
      c = kLowSurrogates + (c & 0x3FF);
    }
    text += static_cast<char16_t>(c);
  }
  return text;
}

std::string to_utf8(std::u16string_view utf16) {
  std::string text = take_ascii<char>(utf16);
  text += kUtf16.decode({reinterpret_cast<const char*>(utf16.data()), utf16.size() * sizeof(char16_t)});
  return text;
}

std::string to_utf16_bytes(std::string_view utf8) {
  const std::u16string text = to_utf16(utf8);
  return {reinterpret_cast<const char*>(text.c_str()), (text.size() + 1) * sizeof(char16_t)};
}

std::string from_utf16_bytes(std::string_view bytes) {
  const std::string text = kUtf16.decode(bytes);
  return text.substr(0, text.find('\0'));
}

std::string decode_file(std::string_view bytes) {
  std::string text(bytes);
  for (const WideEncoding encoding : {WideEncoding{4, false}, {4, true}, kUtf16, {2, true}}) {
    if (!encoding.fits(bytes)) continue;
    text = encoding.decode(bytes);
    break;
  }
  constexpr std::string_view kMark = "\xEF\xBB\xBF";
  size_t start = 0;
  while (std::string_view(text).substr(start).starts_with(kMark)) start += kMark.size();
  return text.substr(start);
}

bool is_utf8(std::string_view text) {
  int bits = 0;
  for (const char c : text) bits |= c;
  if ((bits & 0x80) == 0) return true;
  while (!text.empty()) {
    if (!take_utf8(text)) return false;
  }
  return true;
}

std::string from_windows_1252(std::string_view text) {
  // These are the characters from 0x80 to 0x9F. The rest is Latin-1.
  constexpr std::u16string_view kExtras = u"€?‚ƒ„…†‡ˆ‰Š‹Œ?Ž??‘’“”•–—˜™š›œ?žŸ";
  static_assert(kExtras.size() == 32);
  std::string utf8;
  for (const char c : text) {
    const auto byte = static_cast<uint8_t>(c);
    append_utf8(utf8, byte >= 0x80 && byte < 0xA0 ? kExtras[byte - 0x80U] : char32_t{byte});
  }
  return utf8;
}

std::string printable(std::string_view text) {
  std::string safe;
  while (!text.empty()) {
    const char32_t c = take_utf8(text).value_or(kReplacement);
    const bool control = c < 0x20 || (c >= 0x7F && c < 0xA0);
    const bool turns_direction = (c >= 0x202A && c <= 0x202E) || (c >= 0x2066 && c <= 0x2069);
    append_utf8(safe, c == '\t' ? U' ' : control || turns_direction ? U'?' : c);
  }
  return safe;
}

}  // namespace tally
