// The add-ons, credentials and extensions that come with a unified kernel image, in IMAGE.extra.d.
#pragma once

#include "userspace/esp/entries/pruning.hpp"

namespace tally {

// A good image is moved to a name with this ending to keep its add-ons. It sorts just behind the original.
constexpr std::string_view kFormerSuffix = "~former";

// Returns the files in `directory`, each with the path that it would have as an add-on of `image`.
std::vector<NewFile> read_addons(const Path& directory, std::string_view image);
// Makes `files` the only add-ons of `image`.
void write_addons(DirectoryVolume& volume, std::string_view image, const std::vector<NewFile>& files,
                  Changes& changes);

class Addons {
 public:
  // Makes the empty set, as a plain kernel has.
  Addons() = default;
  // Reads the add-ons beside `image`, for the entry called `name` on the volume.
  Addons(const Path& image, const EntryName& name, DirectoryVolume& volume);

  // Returns whether the entry has other add-ons on the volume.
  bool differ() const { return differ_; }
  // Returns every file that `install` may write.
  std::vector<NewFile> files() const;
  // Copies the add-ons. All images of one id load from one directory, so a good image is first moved aside
  // with its own add-ons, where broken new ones cannot reach it.
  void install(Changes& changes) const;

 private:
  DirectoryVolume* volume_ = nullptr;
  std::string good_image_;
  std::string former_image_;
  std::vector<NewFile> present_;
  std::vector<NewFile> wanted_;
  bool differ_ = false;
};

}  // namespace tally
