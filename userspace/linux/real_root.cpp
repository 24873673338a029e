#include "userspace/linux/real_root.hpp"

#include "userspace/base/descriptor.hpp"

namespace tally {
namespace {

// The kernel gives its first PID namespace a fixed number.
constexpr const char* kFirstPidNamespace = "pid:[4026531836]";

}  // namespace

bool is_real_root(const Path& root) {
  namespace fs = std::filesystem;
  std::error_code error;
  // A kernel may be built without PID namespaces.
  const Path pid_namespace = fs::read_symlink(root / "proc/self/ns/pid", error);
  if (!error && pid_namespace != kFirstPidNamespace) return false;
  return fs::equivalent(root, root / "proc/1/root", error);
}

bool is_booted_machine(const Path& root) {
  std::error_code error;
  return is_real_root(root) && file_holds(root / "proc/1/comm", "systemd\n") &&
         std::filesystem::is_directory(root / "run/systemd/system", error);
}

}  // namespace tally
