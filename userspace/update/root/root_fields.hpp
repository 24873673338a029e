// What a manifest and the journal say about a root. docs/formats.md has the form.
#pragma once

#include "userspace/update/root/image_format.hpp"
#include "userspace/update/root/root_directory.hpp"
#include "userspace/update/root/verity.hpp"

namespace tally::update {

constexpr std::string_view kRootfsWord = "rootfs";

struct RootfsFields {
  // This digest names the root that results from the image.
  std::string root;
  // For an increment, this names the root that it fits.
  std::string base;
  // The base has this name instead if SOURCE_DATE_EPOCH changed its times when it was released.
  std::string base_without_times = {};
  ImageFormat format = ImageFormat::Squashfs;
  std::optional<Verity> verity = std::nullopt;
  // The device adds the digests of all images that make up the root.
  Layers layers = {};
  // For an increment in a manifest, this is the full image of the same root.
  std::optional<Payload> full = std::nullopt;
  std::optional<Verity> full_verity = std::nullopt;

  bool fits(const std::string& lower) const {
    return !lower.empty() && (lower == base || lower == base_without_times);
  }
  // Returns the fields of the full image.
  RootfsFields of_full_image() const { return {root, "", "", format, full_verity}; }
};

void to_json(Json& json, const RootfsFields& fields);
void from_json(const Json& json, RootfsFields& fields);

// Returns nothing if the release has no root image.
std::optional<RootfsFields> root_of(const Release& release);

}  // namespace tally::update
