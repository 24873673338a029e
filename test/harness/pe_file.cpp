#include "test/harness/pe_file.hpp"

#include <stdexcept>

#include "shared/bytes.hpp"
#include "shared/text.hpp"

namespace tally::test {
namespace {

constexpr size_t kFileAlignment = 512;
constexpr size_t kPageBytes = 4096;
constexpr size_t kSectionBytes = 40;
constexpr uint32_t kReadableData = 0x40000040;

uint32_t round_up(size_t size, size_t unit) {
  return static_cast<uint32_t>((size + unit - 1) / unit * unit);
}

template <typename Number>
void patch(std::string& bytes, size_t offset, Number value) {
  bytes.replace(offset, sizeof value, number_bytes(value));
}

}  // namespace

std::string with_sections(const std::string& program, const Sections& sections) {
  std::string bytes = program;
  const size_t head = read_number<uint32_t>(bytes, 0x3C);
  const size_t count_at = head + 6;
  const size_t image_size_at = head + 80;
  const size_t table = head + 24 + read_number<uint16_t>(bytes, head + 20);
  for (auto [name, data] : sections) {
    const auto count = read_number<uint16_t>(bytes, count_at);
    const size_t slot = table + count * kSectionBytes;
    if (slot + kSectionBytes > read_number<uint32_t>(bytes, head + 84))
      throw std::runtime_error("no room for " + name);
    const uint32_t address = round_up(read_number<uint32_t>(bytes, image_size_at), kPageBytes);
    const uint32_t padded = round_up(data.size(), kFileAlignment);
    const uint32_t offset = round_up(bytes.size(), kFileAlignment);
    name.resize(8);
    bytes.replace(slot, kSectionBytes,
                  concat({name, number_bytes(static_cast<uint32_t>(data.size())), number_bytes(address),
                          number_bytes(padded), number_bytes(offset), std::string(12, '\0'),
                          number_bytes(kReadableData)}));
    patch(bytes, count_at, static_cast<uint16_t>(count + 1));
    patch(bytes, image_size_at, round_up(address + data.size(), kPageBytes));
    bytes.resize(offset);
    bytes += data;
    bytes.resize(offset + padded);
  }
  return bytes;
}

std::string empty_program() {
  std::string bytes(kPageBytes, '\0');
  bytes.replace(0, 2, "MZ");
  patch<uint32_t>(bytes, 0x3C, 64);
  bytes.replace(64, 2, "PE");
  patch<uint16_t>(bytes, 64 + 4, 0x8664);
  patch<uint16_t>(bytes, 64 + 20, 240);
  patch<uint32_t>(bytes, 64 + 84, kPageBytes);
  return bytes;
}

}  // namespace tally::test
