#include "userspace/packages/layout.hpp"

#include <libmount/libmount.h>

#include <memory>

#include "userspace/packages/coverage.hpp"

namespace tally::snapshot {
namespace {

// Btrfs gives each subvolume a device number of its own. Returns nothing if there is no such path.
std::optional<bool> is_in_root(const Path& root, const Path& path) {
  struct stat top {};
  struct stat item {};
  if (::stat(root.c_str(), &top) != 0 || ::stat((root / path.relative_path()).c_str(), &item) != 0)
    return std::nullopt;
  return top.st_dev == item.st_dev;
}

Paths swap_areas(const Path& root) {
  const std::unique_ptr<libmnt_table, decltype(&mnt_unref_table)> table(mnt_new_table(), mnt_unref_table);
  const std::unique_ptr<libmnt_iter, decltype(&mnt_free_iter)> place(mnt_new_iter(MNT_ITER_FORWARD),
                                                                     mnt_free_iter);
  Paths areas;
  // Either file may be missing. A snapshot also spoils a swap file that is not in use.
  for (const auto& [parse, file] :
       {std::pair(&mnt_table_parse_swaps, "proc/swaps"), std::pair(&mnt_table_parse_fstab, "etc/fstab")}) {
    parse(table.get(), (root / file).c_str());
  }
  for (libmnt_fs* line = nullptr; mnt_table_next_fs(table.get(), place.get(), &line) == 0;) {
    if (mnt_fs_is_swaparea(line) != 0 && mnt_fs_get_srcpath(line) != nullptr)
      areas.insert(mnt_fs_get_srcpath(line));
  }
  return areas;
}

}  // namespace

void check_layout(const Path& root) {
  for (const char* path : {"/usr", "/etc", "/var/lib/dpkg"}) {
    if (is_in_root(root, path) != false) continue;
    throw Error(
        ErrorCode::BadLayout,
        format_text(
            "{} is outside the root's subvolume, so it would not go back with the rest; move it there",
            path));
  }
  for (const Path& area : swap_areas(root)) {
    if (is_in_root(root, area) != true || !std::filesystem::is_regular_file(root / area.relative_path()))
      continue;
    throw Error(
        ErrorCode::BadLayout,
        format_text("the swap file {} is in the root's subvolume, which Btrfs then cannot snapshot; make "
                    "it again in a subvolume of its own, such as /swap, and correct /etc/fstab",
                    area.native()));
  }
}

Paths find_uncovered(const Path& root) {
  Paths paths = covered_paths();
  paths.insert("usr/local");
  paths.erase("boot");
  std::erase_if(paths, [&](const Path& path) {
    return std::filesystem::is_symlink(root / path) || is_in_root(root, path) != false;
  });
  return paths;
}

std::optional<Path> separate_boot(const Path& root, BootPartitions& partitions) {
  if (is_in_root(root, "boot") != false) return std::nullopt;
  for (const Partition partition : partitions.volumes().partitions()) {
    if (std::filesystem::equivalent(partitions[partition].root(), root / "boot")) return std::nullopt;
  }
  return root / "boot";
}

}  // namespace tally::snapshot
