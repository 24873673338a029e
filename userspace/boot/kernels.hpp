// Entries for the kernels that a package manager installs.
#pragma once

#include <string>
#include <vector>

#include "shared/catalog.hpp"
#include "userspace/boot/changes.hpp"
#include "userspace/boot/kernel_settings.hpp"
#include "userspace/boot/partitions.hpp"

namespace tally {

enum class ImageKind { Uki, Addon, Pe, Unknown };

ImageKind identify_image(const Path& file);

struct Kernel {
  std::string version;
  Path image;
  std::vector<Path> initrds;
};

class Kernels {
 public:
  Kernels(BootPartitions& partitions, Variables& variables, const KernelSettings& settings, Changes& changes);

  // Checks the space, copies the files, and publishes a counted entry last. A good entry of the same version
  // keeps its own files, and stays until the new one is blessed. Returns the new entry's id.
  std::string add(const Kernel& kernel);
  // Keeps the entry if this system has no other good one.
  void remove(const std::string& version);

 private:
  struct NewFile {
    std::string path;
    std::string bytes;
  };

  std::string stem_of(const std::string& version) const;
  NewFile stage(const Path& source, const std::string& version, std::string_view role);
  std::string options();
  std::string describe(const Kernel& kernel, std::vector<NewFile>& files);
  void publish(EntryName name, std::string_view directory, std::vector<NewFile> files,
               const std::string& contents);
  void remove_leftovers();
  void rescue_files(const Entry& entry, const std::string& version);

  BootPartitions& partitions_;
  Partition partition_;
  DirectoryVolume& volume_;
  Variables& variables_;
  const KernelSettings& settings_;
  Changes& changes_;
  Catalog catalog_;
};

}  // namespace tally
