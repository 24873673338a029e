#include "shared/bytes.hpp"

#include <array>

#include "shared/text.hpp"

namespace tally {

namespace {

consteval std::array<uint32_t, 256> crc_table() {
  constexpr uint32_t kPolynomial = 0xEDB88320;
  std::array<uint32_t, 256> table{};
  for (uint32_t byte = 0; byte < table.size(); ++byte) {
    uint32_t& crc = table[byte] = byte;
    for (int bit = 0; bit < 8; ++bit) crc = (crc >> 1) ^ ((crc & 1) * kPolynomial);
  }
  return table;
}

constexpr auto kCrcTable = crc_table();

}  // namespace

uint32_t crc32(std::string_view bytes) {
  const uint32_t* table = kCrcTable.data();
  uint32_t crc = UINT32_MAX;
  for (const char byte : bytes)
    crc = (crc >> 8) ^ table[static_cast<uint8_t>(crc ^ static_cast<uint8_t>(byte))];
  return ~crc;
}

std::string guid_text(std::string_view bytes) {
  std::string text = concat({hexadecimal(read_number<uint32_t>(bytes, 0), 8), "-",
                             hexadecimal(read_number<uint16_t>(bytes, 4), 4), "-",
                             hexadecimal(read_number<uint16_t>(bytes, 6), 4)});
  for (size_t i = 8; i < 16; ++i) {
    if (i == 8 || i == 10) text += '-';
    text += hexadecimal(read_number<uint8_t>(bytes, i), 2);
  }
  return text;
}

}  // namespace tally
