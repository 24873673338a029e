#pragma once

#include <optional>

#include "userspace/platform/error.hpp"

namespace tally::update {

// Each of the two roots is a squashfs image or a directory.
struct RootSources {
  Path root;
  // With a base, the result is an increment.
  std::optional<Path> base = std::nullopt;
  std::string compression = "zstd";
};

// The squashfs image to ship. A root is named by the digest of its image, or of its tree.
class RootImage {
 public:
  explicit RootImage(const RootSources& sources);

  const Path& file() const { return file_; }
  const std::string& digest() const { return digest_; }
  // Returns the digest of the base, or an empty text for a full image.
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
