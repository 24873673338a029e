#pragma once

#include <optional>

#include "userspace/platform/error.hpp"

namespace tally::update {

// Each root is a squashfs image or a directory.
struct RootRecipe {
  Path root;
  std::optional<Path> base = std::nullopt;  // makes it an increment
  std::string compression = "zstd";
};

// The squashfs image to ship. A root is named by the digest of its image, or of its tree.
class RootImage {
 public:
  explicit RootImage(const RootRecipe& recipe);

  const Path& file() const { return file_; }
  const std::string& digest() const { return digest_; }
  // Empty for a full image.
  const std::string& base_digest() const { return base_digest_; }

 private:
  class Scratch {
   public:
    Scratch();
    Scratch(const Scratch&) = delete;
    ~Scratch();

    Path path;
  };

  Scratch scratch_;
  Path file_;
  std::string digest_;
  std::string base_digest_;
};

}  // namespace tally::update
