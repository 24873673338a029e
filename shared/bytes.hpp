// Binary data, held in strings. Every format here is little-endian, as UEFI is.
#pragma once

#include <cstdint>
#include <string>
#include <string_view>

namespace tally {

// Bytes past the end read as zero, so a parser cannot run off a truncated table.
template <typename Number>
Number read_number(std::string_view bytes, size_t offset) {
  uint64_t number = 0;
  for (size_t i = 0; i < sizeof(Number) && offset < bytes.size() && i < bytes.size() - offset; ++i) {
    number |= uint64_t{static_cast<uint8_t>(bytes[offset + i])} << (8 * i);
  }
  return static_cast<Number>(number);
}

template <typename Number>
std::string number_bytes(Number number) {
  std::string bytes;
  for (size_t i = 0; i < sizeof(Number); ++i) bytes += static_cast<char>(uint64_t{number} >> (8 * i));
  return bytes;
}

// Returns the CRC-32 that zlib and GPT use.
uint32_t crc32(std::string_view bytes);

constexpr size_t kGuidBytes = 16;

// Returns a GUID's sixteen bytes, which are in UEFI's mixed byte order, as upper-case dashed text.
std::string guid_text(std::string_view bytes);

}  // namespace tally
