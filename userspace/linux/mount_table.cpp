#include "userspace/linux/mount_table.hpp"

#include <libmount/libmount.h>

#include <memory>

namespace tally {
namespace {

std::vector<MountLine> read_mount_table(const Path& file) {
  const std::unique_ptr<libmnt_table, decltype(&mnt_unref_table)> table(mnt_new_table(), mnt_unref_table);
  const std::unique_ptr<libmnt_iter, decltype(&mnt_free_iter)> place(mnt_new_iter(MNT_ITER_FORWARD),
                                                                     mnt_free_iter);
  mnt_table_parse_file(table.get(), file.c_str());
  std::vector<MountLine> lines;
  for (libmnt_fs* line = nullptr; mnt_table_next_fs(table.get(), place.get(), &line) == 0;) {
    const char* target = mnt_fs_get_target(line);
    if (target == nullptr || target[0] != '/' || mnt_fs_is_swaparea(line) != 0) continue;
    const auto has = [&](const char* option) {
      return mnt_fs_get_option(line, option, nullptr, nullptr) == 0;
    };
    lines.push_back({(Path(target) / "").lexically_normal().parent_path(), has("ro"),
                     has("nofail") || has("noauto") || has("x-systemd.automount") || has("bg"),
                     mnt_fs_is_netfs(line) != 0 || has("_netdev")});
  }
  return lines;
}

}  // namespace

// The rule is that of `systemd-escape --path`.
std::string MountLine::unit() const {
  std::string name;
  for (const char c : target.substr(1)) {
    const bool is_plain = is_letter(c) || is_digit(c) || c == ':' || c == '_' || (c == '.' && !name.empty());
    if (c == '/' || is_plain) {
      name += c == '/' ? '-' : c;
    } else {
      name += "\\x" + lower_case(hexadecimal(static_cast<unsigned char>(c), 2));
    }
  }
  return (name.empty() ? "-" : name) + ".mount";
}

std::vector<MountLine> read_fstab(const Path& root) {
  return read_mount_table(root / "etc/fstab");
}

std::vector<MountLine> read_mounts(const Path& root) {
  return read_mount_table(root / "proc/self/mountinfo");
}

}  // namespace tally
