#include "shared/smbios.hpp"

#include "shared/bytes.hpp"
#include "shared/text.hpp"

namespace tally {

std::vector<SmbiosStructure> smbios_structures(std::string_view table, SmbiosType type) {
  constexpr size_t kSmallestStructure = 4;
  std::vector<SmbiosStructure> found;
  while (true) {
    const auto its_type = static_cast<SmbiosType>(read_number<uint8_t>(table, 0));
    const size_t length = read_number<uint8_t>(table, 1);
    const size_t end = table.find(std::string_view("\0\0", 2), length);
    if (its_type == SmbiosType::End || length < kSmallestStructure || end == std::string_view::npos)
      return found;
    if (its_type == type) found.push_back({table.substr(0, length), table.substr(length, end - length)});
    table.remove_prefix(end + 2);
  }
}

std::string_view oem_string(std::string_view table, std::string_view prefix) {
  for (const SmbiosStructure& structure : smbios_structures(table, SmbiosType::OemStrings)) {
    for (const std::string_view text : split(structure.strings, '\0')) {
      if (text.starts_with(prefix)) return text.substr(prefix.size());
    }
  }
  return {};
}

}  // namespace tally
