#include "test/harness/small_disk.hpp"

#include <sched.h>
#include <sys/mount.h>
#include <unistd.h>

#include "shared/text.hpp"

namespace tally::test {

SmallDisk::SmallDisk(Path directory, unsigned mebibytes) : directory_(std::move(directory)) {
  const std::string user = decimal(::getuid());
  const std::string group = decimal(::getgid());
  if (::unshare(CLONE_NEWNS) != 0) {
    if (::unshare(CLONE_NEWUSER | CLONE_NEWNS) != 0)
      throw std::runtime_error("cannot make a mount namespace");
    write("/proc/self/setgroups", "deny");
    write("/proc/self/uid_map", concat({user, " ", user, " 1"}));
    write("/proc/self/gid_map", concat({group, " ", group, " 1"}));
  }
  const std::string size = "size=" + decimal(mebibytes) + "m";
  if (::mount(nullptr, "/", nullptr, MS_REC | MS_PRIVATE, nullptr) != 0 ||
      ::mount("tmpfs", directory_.c_str(), "tmpfs", 0, size.c_str()) != 0) {
    throw std::runtime_error("cannot mount a tmpfs on " + directory_.string());
  }
}

SmallDisk::~SmallDisk() {
  ::umount2(directory_.c_str(), MNT_DETACH);
}

}  // namespace tally::test
