#include "efi/firmware/acpi.hpp"

#include "shared/bytes.hpp"

namespace tally {
namespace {

constexpr size_t kTableHeaderBytes = 36;

std::string_view table_at(uint64_t address) {
  if (address == 0) return {};
  const auto* start = reinterpret_cast<const char*>(address);  // NOLINT(performance-no-int-to-ptr)
  return {start, read_number<uint32_t>({start, kTableHeaderBytes}, 4)};
}

}  // namespace

std::string_view find_acpi_table(const Firmware& firmware, std::string_view signature) {
  constexpr size_t kRootPointerBytes = 36;
  constexpr size_t kExtendedTableOffset = 24;
  const auto* root = static_cast<const char*>(firmware.table(ACPI_20_TABLE_GUID));
  if (root == nullptr) return {};
  const std::string_view index =
      table_at(read_number<uint64_t>({root, kRootPointerBytes}, kExtendedTableOffset));
  for (size_t offset = kTableHeaderBytes; offset + sizeof(uint64_t) <= index.size();
       offset += sizeof(uint64_t)) {
    const std::string_view table = table_at(read_number<uint64_t>(index, offset));
    if (table.starts_with(signature)) return table;
  }
  return {};
}

}  // namespace tally
