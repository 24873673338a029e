#include "userspace/linux/package_locks.hpp"

#include <fcntl.h>

namespace tally {
namespace {

constexpr const char* kFrontEndLock = "var/lib/dpkg/lock-frontend";

struct flock whole_file() {
  struct flock lock {};
  lock.l_type = F_WRLCK;
  return lock;
}

}  // namespace

std::optional<pid_t> find_package_manager(const Path& root) {
  for (const char* path : {kFrontEndLock, "var/lib/dpkg/lock", "var/lib/rpm/.rpm.lock"}) {
    const auto file = Descriptor::open(root / path, O_RDONLY);
    struct flock lock = whole_file();
    if (file && ::fcntl(file->get(), F_GETLK, &lock) == 0 && lock.l_type != F_UNLCK) return lock.l_pid;
  }
  return std::nullopt;
}

// This kind of lock keeps out dpkg's own kind, and does not end when another descriptor of the file is
// closed.
std::optional<Descriptor> try_lock_dpkg(const Path& root) {
  const Path path = root / kFrontEndLock;
  Descriptor file = require(Descriptor::open(path, O_RDWR | O_CREAT, 0640), "cannot open", path);
  struct flock lock = whole_file();
  if (::fcntl(file.get(), F_OFD_SETLK, &lock) != 0) return std::nullopt;
  return file;
}

}  // namespace tally
