#include "userspace/esp/partition/changes.hpp"

#include <unistd.h>

#include <algorithm>

#include "userspace/base/descriptor.hpp"
#include "userspace/files/linux_file_system.hpp"

namespace tally {

void Changes::write(const Path& file, std::string_view bytes) {
  if (file_holds(file, bytes)) return;
  if (!is_dry_run()) {
    LinuxFileSystem().make_directories(file.parent_path());
    LinuxFileSystem().replace(file, bytes);
  }
  if (std::find(written.begin(), written.end(), file) == written.end()) written.push_back(file);
}

void Changes::remove(const Path& file, const Path& limit) {
  if (!std::filesystem::is_regular_file(file)) return;
  if (!is_dry_run()) {
    if (::unlink(file.c_str()) != 0) throw_errno("cannot remove", file);
    Path directory = file.parent_path();
    while (directory.native().size() > limit.native().size() && ::rmdir(directory.c_str()) == 0) {
      directory = directory.parent_path();
    }
    require(sync_path(directory), "cannot remove", file);
  }
  removed.push_back(file);
}

}  // namespace tally
