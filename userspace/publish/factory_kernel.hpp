#pragma once

#include "userspace/publish/image_recipe.hpp"
#include "userspace/update/trees/file_tree.hpp"

namespace tally::update {

// The kernel that a new disk boots. It has either `image` or `uki`, or neither if none was found.
struct FactoryKernel {
  std::string image = {};
  std::string uki = {};
  // For a UKI, these two are what it holds.
  std::string initramfs = {};
  std::string options = {};
  std::string devicetree = {};
  // This is empty if only the initramfs can tell.
  std::string version = {};

  // Takes the newest in the root's /boot.
  static FactoryKernel in_root(const FileTree& root, const ImageRecipe& recipe);
  // Takes the one that the release's `entry` names, or else the root's.
  static FactoryKernel of_release(const FileTree& root, const ImageRecipe& recipe);
};

// Returns the suffix of the root's EFI programs, such as "x64", or an empty text if it has no loader.
std::string efi_architecture(const FileTree& root);
std::string loader_in(const FileTree& root);
// Packs the kernel behind systemd's stub: the root's own, or else this machine's.
std::string make_uki(const FactoryKernel& kernel, const FileTree& root);

}  // namespace tally::update
