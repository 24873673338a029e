#include "shared/gpt.hpp"

#include "shared/bytes.hpp"

namespace tally {
namespace {

constexpr uint32_t kMinHeaderBytes = 92;
constexpr size_t kHeaderChecksumOffset = 16;
constexpr uint32_t kMinEntryBytes = 128;
constexpr uint64_t kMaxTableBytes = uint64_t{1024} * 1024;

}  // namespace

std::optional<GptHeader> GptHeader::parse(std::string_view block) {
  const auto header_bytes = read_number<uint32_t>(block, 12);
  if (!block.starts_with("EFI PART") || header_bytes < kMinHeaderBytes || header_bytes > block.size()) {
    return std::nullopt;
  }
  std::string summed(block.substr(0, header_bytes));
  for (size_t i = 0; i < sizeof(uint32_t); ++i) summed[kHeaderChecksumOffset + i] = 0;
  if (crc32(summed) != read_number<uint32_t>(block, kHeaderChecksumOffset)) return std::nullopt;

  const auto entry_bytes = read_number<uint32_t>(block, 84);
  const uint64_t table_bytes = uint64_t{entry_bytes} * read_number<uint32_t>(block, 80);
  if (entry_bytes < kMinEntryBytes || table_bytes > kMaxTableBytes) return std::nullopt;
  return GptHeader{read_number<uint64_t>(block, 72), static_cast<uint32_t>(table_bytes), entry_bytes,
                   read_number<uint32_t>(block, 88)};
}

bool GptHeader::describes(std::string_view table) const {
  return table.size() == table_bytes && crc32(table) == table_checksum;
}

std::optional<std::string> GptHeader::find(std::string_view table, std::string_view type) const {
  for (; table.size() >= entry_bytes; table.remove_prefix(entry_bytes)) {
    const bool is_used = read_number<uint64_t>(table, 0) != 0;
    if (is_used && guid_text(table.substr(0, kGuidBytes)) == type)
      return guid_text(table.substr(kGuidBytes, kGuidBytes));
  }
  return std::nullopt;
}

}  // namespace tally
