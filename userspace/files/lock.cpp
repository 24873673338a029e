#include "userspace/files/lock.hpp"

#include <fcntl.h>
#include <sys/file.h>

#include "userspace/files/linux_file_system.hpp"

namespace tally {
namespace {

std::optional<Descriptor> take_lock(const Path& path, int open_flags, int how) {
  const std::string action = "cannot lock " + path.string();
  Descriptor lock = require(Descriptor::open(path, O_RDONLY | open_flags, S_IRUSR | S_IWUSR), action);
  if (::flock(lock.get(), how) == 0) return lock;
  if (errno == EWOULDBLOCK) return std::nullopt;
  throw Error(action, errno_failure());
}

std::optional<Descriptor> take_state_lock(const Path& directory, int how) {
  LinuxFileSystem().make_directories(directory);
  return take_lock(directory / "lock", O_CREAT, how);
}

}  // namespace

Descriptor lock_state(const Path& directory) {
  return *take_state_lock(directory, LOCK_EX);
}

std::optional<Descriptor> try_lock_state(const Path& directory) {
  return take_state_lock(directory, LOCK_EX | LOCK_NB);
}

Descriptor lock_directory(const Path& root) {
  return *take_lock(root, O_DIRECTORY, LOCK_EX);
}

std::optional<Descriptor> try_lock_directory(const Path& root) {
  return take_lock(root, O_DIRECTORY, LOCK_EX | LOCK_NB);
}

}  // namespace tally
