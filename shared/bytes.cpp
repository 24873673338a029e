#include "shared/bytes.hpp"

#include "shared/text.hpp"

namespace tally {

uint32_t crc32(std::string_view bytes) {
  constexpr uint32_t kPolynomial = 0xEDB88320;
  uint32_t crc = UINT32_MAX;
  for (const char byte : bytes) {
    crc ^= static_cast<uint8_t>(byte);
    for (int bit = 0; bit < 8; ++bit) crc = (crc >> 1) ^ ((crc & 1) * kPolynomial);
  }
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
