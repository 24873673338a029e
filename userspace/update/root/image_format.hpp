// The file systems that a root image can have, and the programs that make them.
#pragma once

#include "userspace/base/words.hpp"
#include "userspace/files/file_system.hpp"

namespace tally::update {

enum class ImageFormat { Squashfs, Erofs };
// These are also the kernel's names for them.
constexpr Words<ImageFormat, 2> kImageFormats{{"squashfs", "erofs"}};

// Returns nothing if the file is no image of either format.
std::optional<ImageFormat> find_image_format(FileSystem& files, const Path& file);

struct ImageSettings {
  ImageFormat format = ImageFormat::Squashfs;
  // If this is empty, the format's default is taken.
  std::string compression = {};
  // No file is newer than this.
  uint32_t latest_time = UINT32_MAX;
  // If this is set, small files are compressed together. That saves room, and a change then spreads to
  // others.
  bool joins_files = false;
  // An archive is unpacked, and the directory packed. That is slower, and EROFS always needs it.
  bool unpacks_first = false;
  // This file then gives the extended attributes, as `getfattr --dump` would.
  Path attributes = {};
};

// Returns whether the image is made of zstd frames that end with its files.
bool has_zstd_frames(FileSystem& files, const Path& image);

// Makes the image from a tar archive or a directory. The same source gives the same bytes.
void make_image(const Path& source, const ImageSettings& settings, const Path& image);
// Writes a tar archive of what the image holds. That of an EROFS image may lack the extended attributes, and
// have hard links apart.
void read_image(const Path& image, ImageFormat format, const Path& archive);
// Returns the settings for an image that the kernel can mount if it can mount those.
ImageSettings settings_like(FileSystem& files, const std::vector<Path>& images);

}  // namespace tally::update
