// The headers of a PE program, which is what every EFI image is.
#pragma once

#include <cstdint>
#include <string>
#include <string_view>
#include <vector>

#include "shared/volume.hpp"

namespace tally {

struct PeSection {
  std::string name;
  uint32_t offset = 0;
  uint32_t size = 0;
};

struct PeImage {
  uint16_t machine = 0;
  bool is_signed = false;
  std::vector<PeSection> sections;
  // This is the CRC-32 of the headers, which change with nearly any change to the image.
  uint32_t checksum = 0;

  static Result<PeImage> read(Volume& volume, std::string_view path);
  bool has(std::string_view section) const;
};

}  // namespace tally
