// The SMBIOS structure table, in which firmware describes the machine.
#pragma once

#include <cstdint>
#include <string_view>
#include <vector>

namespace tally {

enum class SmbiosType : uint8_t { Firmware = 0, OemStrings = 11, IpmiDevice = 38, End = 127 };

struct SmbiosStructure {
  // The fields start with the header, so the specification's offsets apply.
  std::string_view fields;
  // These are separated by NUL bytes.
  std::string_view strings;
};

// Returns the structures of one type, up to any damage. They point into `table`.
std::vector<SmbiosStructure> smbios_structures(std::string_view table, SmbiosType type);
// Returns the rest of the first OEM string that starts with `prefix`, or an empty text.
std::string_view oem_string(std::string_view table, std::string_view prefix);

}  // namespace tally
