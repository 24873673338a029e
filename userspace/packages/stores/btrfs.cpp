#include "userspace/packages/stores/btrfs.hpp"

#include <btrfsutil.h>
#include <libmount/libmount.h>
#include <linux/magic.h>
#include <sched.h>
#include <sys/mount.h>
#include <sys/vfs.h>

#include <memory>

#include "userspace/base/clock.hpp"

namespace tally::snapshot {
namespace {

constexpr const char* kTopMountPoint = "/run/tallyboot/btrfs";
constexpr Duration kReclaimLimit = std::chrono::minutes(5);

void check_btrfs(btrfs_util_error result, std::string_view action, const Path& path) {
  if (result != BTRFS_UTIL_OK) throw_errno(action, path);
}

std::string device_mounted_on(const Path& mount_point) {
  const std::unique_ptr<libmnt_table, decltype(&mnt_unref_table)> mounts(
      mnt_new_table_from_file("/proc/self/mountinfo"), mnt_unref_table);
  libmnt_fs* mount =
      mounts ? mnt_table_find_target(mounts.get(), mount_point.c_str(), MNT_ITER_BACKWARD) : nullptr;
  const char* device = mount != nullptr ? mnt_fs_get_source(mount) : nullptr;
  if (device == nullptr) throw Error(mount_point.string() + " is no mount point; mount the root there");
  return device;
}

}  // namespace

bool is_on_btrfs(const Path& path) {
  struct statfs facts {};
  return ::statfs(path.c_str(), &facts) == 0 && facts.f_type == BTRFS_SUPER_MAGIC;
}

Btrfs::Btrfs(const Path& mount_point) : top_(kTopMountPoint) {
  if (!is_on_btrfs(mount_point)) {
    throw Error(ErrorCode::BadLayout,
                mount_point.string() + " is not on Btrfs, so it has no snapshots; only kernels are covered");
  }
  if (::unshare(CLONE_NEWNS) != 0) throw Error("snapshots need root", errno_failure());
  char* name = nullptr;
  check_btrfs(btrfs_util_subvolume_path(mount_point.c_str(), 0, &name), "cannot find the subvolume of",
              mount_point);
  name_ = std::unique_ptr<char, decltype(&std::free)>(name, std::free).get();
  if (name_.empty() || btrfs_util_is_subvolume(mount_point.c_str()) != BTRFS_UTIL_OK) {
    throw Error(ErrorCode::BadLayout,
                mount_point.string() +
                    " is no subvolume of its own, so its snapshots would lie inside it; move the system into "
                    "one, such as @rootfs");
  }
  if (*name_.begin() == kStoresDirectory)
    throw Error(ErrorCode::BadLayout, mount_point.string() + " is a snapshot; boot the system's own root");

  const std::string device = device_mounted_on(std::filesystem::canonical(mount_point));
  checked_call(::mount(nullptr, "/", nullptr, MS_REC | MS_SLAVE, nullptr), "cannot unshare", "/");
  std::filesystem::create_directories(top_);
  checked_call(
      ::mount(device.c_str(), top_.c_str(), "btrfs", MS_NOATIME | MS_NOSUID | MS_NODEV, "subvolid=5"),
      "cannot mount the top of", device);
}

void Btrfs::snapshot(const Path& subvolume, const Path& copy, Access access) {
  const int flags = access == Access::ReadOnly ? BTRFS_UTIL_CREATE_SNAPSHOT_READ_ONLY : 0;
  const auto result = btrfs_util_create_snapshot(subvolume.c_str(), copy.c_str(), flags, nullptr, nullptr);
  if (result != BTRFS_UTIL_OK && errno == ETXTBSY) {
    throw Error(ErrorCode::BadLayout,
                name_.string() + " holds an active swap file; move that into a subvolume of its own");
  }
  check_btrfs(result, "cannot make the snapshot", name_of(copy));
}

void Btrfs::remove(const Path& subvolume) {
  check_btrfs(btrfs_util_delete_subvolume(subvolume.c_str(), 0), "cannot delete", name_of(subvolume));
}

// A kernel thread frees the space after a commit, and Linux before 6.13 tells nobody when it is done.
void Btrfs::await_reclaim() {
  MonotonicClock clock;
  const Duration end = clock.now() + kReclaimLimit;
  for (size_t count = 1; count > 0 && clock.now() < end;) {
    check_btrfs(btrfs_util_sync(top_.c_str()), "cannot sync", name_);
    uint64_t* ids = nullptr;
    check_btrfs(btrfs_util_deleted_subvolumes(top_.c_str(), &ids, &count), "cannot inspect", name_);
    std::free(ids);
    if (count > 0) clock.sleep(std::chrono::milliseconds(200));
  }
  check_btrfs(btrfs_util_sync(top_.c_str()), "cannot sync", name_);
}

Usage Btrfs::usage() {
  const auto space = std::filesystem::space(top_);
  return {space.available, space.capacity};
}

}  // namespace tally::snapshot
