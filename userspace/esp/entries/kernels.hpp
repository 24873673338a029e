// Entries for the kernels that a package manager installs.
#pragma once

#include <string>
#include <vector>

#include "userspace/esp/entries/addons.hpp"
#include "userspace/esp/entries/pruning.hpp"

namespace tally {

enum class ImageKind { Uki, Addon, Pe, Unknown };

ImageKind identify_image(const Path& file);

// Returns a copy of `source` for the volume. It is named by its contents, so that no file is ever overwritten
// under an entry that works.
NewFile stage_file(DirectoryVolume& volume, const std::string& token, const std::string& version,
                   std::string_view role, const Path& source);
bool is_staged_name(const Path& file);

struct Kernel {
  std::string version;
  Path image;
  std::vector<Path> initrds;
  bool lacks_guard = false;
};

class Kernels {
 public:
  // A kernel that is running has shown that it works, and needs no trial.
  enum class Record { Untried, Running };

  // It reads the entries once, so use a new one for each change.
  Kernels(BootPartitions& partitions, Variables& variables, const KernelSettings& settings, Changes& changes);
  Kernels(const Kernels&) = delete;

  // Makes room, copies the files, and publishes a counted entry last. A good entry of the same version keeps
  // its own files, and stays until the new one is blessed. It warns if the entry cannot work or would not be
  // tried. Returns the new entry's id.
  std::string add(const Kernel& kernel, Record record = Record::Untried);
  // Removes the version's entries and files. It keeps an entry if this system has no other good one.
  void remove(const std::string& version);

  const Catalog& catalog() const { return catalog_; }
  const Installation& system() const { return system_; }

 private:
  std::string stem_of(const std::string& version) const;
  std::string describe(const Kernel& kernel, std::vector<NewFile>& files);
  void publish(EntryName name, std::string_view directory, std::vector<NewFile> files,
               const std::string& contents, const Addons& addons);
  void warn_of_faults(const EntryName& name);
  void remove_leftovers();
  void rescue_files(const Entry& entry, const std::string& version);

  BootPartitions& partitions_;
  Partition partition_;
  DirectoryVolume& volume_;
  Variables& variables_;
  const KernelSettings& settings_;
  Changes& changes_;
  Catalog catalog_;
  Installation system_;
};

}  // namespace tally
