// With `keep_etc`, each root has an /etc on the data partition: its own defaults, with the changes that the
// device made under the root before. So a root that fails its trial leaves the earlier /etc as it was.
#pragma once

#include "userspace/files/tree.hpp"
#include "userspace/update/root/root_directory.hpp"

namespace tally::update {

// `persistent` paths are mounted on top of /etc, and are left alone.
class KeptEtc {
 public:
  KeptEtc(FileSystem& files, const RootDirectory& roots) : files_(files), directory_(roots.path() / "etc") {}

  const Path& directory() const { return directory_; }
  Path live_of(const Layers& root) const { return directory_ / root.back() / "live"; }
  // This file names the root whose /etc has the device's latest changes.
  Path current_file() const { return directory_ / "current"; }

  // Returns the directory to mount on /etc. `in_image` is the root's own.
  Path prepare(const Layers& root, const Path& in_image, const Paths& persistent);
  // Brings the changes over once more, unless that root is the current one or has not been prepared.
  void carry_changes(const Layers& root, const Paths& persistent);
  void set_current(const Layers& root);
  // Removes the /etc of every root whose top layer is not among these.
  void keep_only(const std::set<std::string>& top_layers);

 private:
  std::string current();

  FileSystem& files_;
  Path directory_;
};

}  // namespace tally::update
