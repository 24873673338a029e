// The settings in image.toml. docs/appliances.md describes the keys.
#pragma once

#include "userspace/base/toml.hpp"

namespace tally::update {

constexpr uint64_t kImageMebibyte = uint64_t{1024} * 1024;

struct SecureBootKey {
  Path key;
  Path certificate;
};

struct ImageRecipe {
  Path file;
  Path release_file;
  // This release has a root.
  Toml release;
  uint64_t esp_bytes = 256 * kImageMebibyte;
  // Without this, the partition is a little larger than its contents.
  std::optional<uint64_t> data_bytes = std::nullopt;
  std::string options = {};
  bool counts_always = false;
  std::optional<SecureBootKey> secure_boot = std::nullopt;

  static ImageRecipe read(const Path& file);
  // Returns the error for a partition that is too small. `key` gives its size.
  Error lack_of_room(std::string_view key, uint64_t needed_bytes) const;
};

}  // namespace tally::update
