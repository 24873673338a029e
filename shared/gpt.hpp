// GUID partition tables, as far as finding the boot partitions needs them.
#pragma once

#include <cstdint>
#include <optional>
#include <string>
#include <string_view>

namespace tally {

constexpr std::string_view kEspType = "C12A7328-F81F-11D2-BA4B-00A0C93EC93B";
constexpr std::string_view kXbootldrType = "BC13C2FF-59E6-4262-A352-B275FD6F7172";

struct GptHeader {
  uint64_t table_block = 0;
  uint32_t table_bytes = 0;
  uint32_t entry_bytes = 0;
  uint32_t table_checksum = 0;

  // Returns nothing unless the block holds an intact header.
  static std::optional<GptHeader> parse(std::string_view block);

  bool describes(std::string_view table) const;
  // Returns the UUID of the first partition of this type, if there is one.
  std::optional<std::string> find(std::string_view table, std::string_view type) const;
};

}  // namespace tally
