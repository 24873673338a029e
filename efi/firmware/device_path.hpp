#pragma once

#include <optional>
#include <string>
#include <string_view>

#include "efi/firmware/uefi.hpp"

namespace tally {

// An owned copy of a UEFI device path.
class DevicePath {
 public:
  // Copies the nodes. Null gives the empty path.
  explicit DevicePath(const EFI_DEVICE_PATH* nodes = nullptr);

  void append(uint8_t type, uint8_t subtype, std::string_view payload);
  void append_file(std::string_view path);
  // Returns a pointer that is valid until the path changes.
  EFI_DEVICE_PATH* get() { return reinterpret_cast<EFI_DEVICE_PATH*>(bytes_.data()); }
  size_t size() const { return bytes_.size(); }

  std::optional<std::string> gpt_partition_uuid() const;
  // Returns the path up to its partition node, or nothing if it has no such node.
  std::optional<DevicePath> disk() const;
  // Returns the file name nodes, joined with backslashes.
  std::string file_name() const;

 private:
  std::vector<std::string_view> nodes() const;

  std::string bytes_;  // with the end node
};

}  // namespace tally
