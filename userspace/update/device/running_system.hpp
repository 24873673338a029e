#pragma once

#include "userspace/base/error.hpp"
#include "userspace/trial/reconcile.hpp"
#include "userspace/update/root/boot_identity.hpp"
#include "userspace/update/state/trust_record.hpp"

namespace tally::update {

// What the updater knows about the boot that it runs in. It only reads.
class RunningSystem {
 public:
  // `root` is "/", unless the program works on an image.
  RunningSystem(Path root, Variables& variables, bool came_by_kexec,
                std::function<Timestamp()> now = Timestamp::now, bool is_clock_synchronised = false)
      : root_(std::move(root)),
        variables_(variables),
        came_by_kexec_(came_by_kexec),
        now_(std::move(now)),
        is_clock_synchronised_(is_clock_synchronised) {}

  const Path& root() const { return root_; }
  // Returns where this program finds one of the system's absolute paths.
  Path path(const Path& absolute) const { return root_ / absolute.relative_path(); }

  // Returns the kernel's boot id, which a soft reboot does not change.
  std::string boot_id() const { return now_().boot_id; }
  // Returns the seconds since 1970.
  int64_t time() const { return now_().time; }
  ClockReading read_clock() const { return {time(), is_clock_synchronised_}; }
  // Returns what the loader started. That is nothing after a kexec, since the variables then describe the
  // kernel before.
  BootIdentity identity() const { return came_by_kexec_ ? BootIdentity() : BootIdentity::read(variables_); }

 private:
  Path root_;
  Variables& variables_;
  bool came_by_kexec_;
  std::function<Timestamp()> now_;
  bool is_clock_synchronised_;
};

}  // namespace tally::update
