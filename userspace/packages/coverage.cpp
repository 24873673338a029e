#include "userspace/packages/coverage.hpp"

#include <algorithm>

#include "userspace/base/descriptor.hpp"
#include "userspace/files/merge.hpp"
#include "userspace/packages/apt/packages.hpp"

namespace tally::snapshot {
namespace {

constexpr const char* kPackageLists = "var/lib/dpkg/info";

// Packages and users both install into these.
Paths shared_trees(const Path& root) {
  return {resolve_in(root, "opt"), resolve_in(root, "usr/local")};
}

bool is_program(const Path& path, const Paths& shared) {
  return is_within(path, "usr") && !is_within_any(path, shared);
}

// These are where other package managers than dpkg record what they have installed.
Paths other_records() {
  return {"var/lib/rpm", "usr/lib/sysimage/rpm", "var/lib/pacman/local"};
}

// No file of these is ever copied whole.
Paths files_that_stay() {
  Paths paths = hold_files();
  paths.insert("etc/security/opasswd");
  for (const Path& file : account_files()) paths.insert({"etc" / file, "etc" / file += "-"});
  return paths;
}

// etckeeper commits within runs and between them, and a part of a repository is of no use.
Paths without_repositories(Paths paths) {
  std::erase_if(paths, [](const Path& path) {
    return std::ranges::any_of(path, [](const Path& name) {
      return name == ".git" || name == ".hg" || name == ".bzr" || name == "_darcs" || name == ".svn";
    });
  });
  return paths;
}

// Returns the places of the files in these lists of dpkg's, behind any link to their directories.
Paths places_of_listed(const Path& root, const Paths& lists) {
  std::map<Path, Path> directories;
  Paths places;
  for (const Path& list : lists) {
    if (list.parent_path() != kPackageLists || list.extension() != ".list") continue;
    for (const Path& path : listed_paths(root, list)) {
      const auto [directory, is_new] = directories.try_emplace(path.parent_path());
      if (is_new) directory->second = resolve_in(root, path.parent_path());
      places.insert(directory->second / path.filename());
    }
  }
  return places;
}

// Returns the files that packages have outside the covered paths, as in /var/www.
Paths scattered_files(const Path& root) {
  if (!examine(root, kPackageLists)) return {};
  Paths lists;
  for (const Path& list : list_directory(root / kPackageLists)) lists.insert(kPackageLists / list.filename());
  Paths files = places_of_listed(root, lists);
  const Paths covered = covered_paths();
  std::erase_if(
      files, [&](const Path& path) { return is_within_any(path, covered) || is_directory_in(root, path); });
  return files;
}

// Adds the files of the changed packages that lie outside the package manager's own directories.
void add_package_files(Paths& paths, const Path& failed, const Path& target) {
  Paths listed = places_of_listed(target, paths);
  listed.merge(places_of_listed(failed, paths));
  const Paths covered = covered_paths();
  const Paths shared = shared_trees(failed);
  for (const Path& path : listed) {
    // A directory of data keeps the owner and the mode that fit its contents.
    const bool may_go_back =
        is_within_any(path, shared) ||
        (!is_within_any(path, covered) && !(is_directory_in(failed, path) && is_directory_in(target, path)));
    if (may_go_back && differs(failed, target, path, CompareBy::ContentsAndTime)) paths.insert(path);
  }
}

// A package manager may have run unseen, or with no room for a snapshot. Its records go back in any case, and
// so must its files.
void drop_packages_files(Paths& changed, const Path& earlier, const Path& later) {
  const Paths lists = find_differences(earlier, later, {kPackageLists}, CompareBy::SizeAndTime);
  for (const Path& root : {earlier, later}) {
    for (const Path& path : places_of_listed(root, lists)) changed.erase(path);
  }
  if (find_differences(earlier, later, other_records(), CompareBy::SizeAndTime).empty()) return;
  std::erase_if(changed,
                [shared = shared_trees(later)](const Path& path) { return is_program(path, shared); });
}

// Caches in /var take a file for unchanged unless it is newer than they are. Python's lie beside the file, go
// back with it and need its very time, and apt asks its mirrors by the times of its records.
bool keeps_time(const Path& path) {
  return path.extension() == ".py" || is_within(path, "var/lib/apt");
}

}  // namespace

Paths covered_paths() {
  return {"usr", "boot", "opt", "etc",
          // These are links on Debian.
          "bin", "sbin", "lib", "lib32", "lib64", "libx32", "vmlinuz", "vmlinuz.old", "initrd.img",
          "initrd.img.old",
          // These hold what dpkg, apt and the packages' scripts know.
          "var/lib/dpkg", "var/lib/apt", "var/cache/debconf", "var/lib/ucf", "var/lib/pam", "var/lib/dkms",
          "var/lib/initramfs-tools", "var/lib/systemd/deb-systemd-helper-enabled",
          "var/lib/systemd/deb-systemd-helper-masked", "var/lib/systemd/deb-systemd-user-helper-enabled",
          // These are other package managers'.
          "var/lib/rpm", "var/lib/dnf", "var/lib/pacman", "var/lib/alternatives"};
}

Paths find_own_changes(const Path& earlier, const Path& later) {
  Paths tops = shared_trees(later);
  tops.insert({"etc", "usr"});
  tops.merge(scattered_files(earlier));
  Paths changed = without_repositories(Merge(earlier, later, "etc").find_changes(tops, files_that_stay()));
  drop_packages_files(changed, earlier, later);
  return changed;
}

void carry_own_changes(const Path& earlier, const Path& later, const std::vector<Path>& targets) {
  const Paths changed = find_own_changes(earlier, later);
  const Paths shared = shared_trees(later);
  for (const Path& target : targets) {
    Paths carried = changed;
    // A patch to a program's new version does not fit the old one. The user's settings and data always win.
    std::erase_if(carried, [&](const Path& path) {
      return is_program(path, shared) && examine(earlier, path) &&
             differs(earlier, target, path, CompareBy::Contents);
    });
    Merge(earlier, later, "etc").carry(carried, target, UntouchedAccounts::Stay);
  }
}

SharedTrees shared_trees_of(const Snapshot& snapshot) {
  return snapshot.is_by_hand ? SharedTrees::Whole : SharedTrees::PackagesFiles;
}

Leftovers restore_files(const Path& root, const Path& failed, const Path& target, SharedTrees shared) {
  Paths skipped = files_that_stay();
  // Whoever holds one of these must go on holding the file that the others see.
  skipped.insert({"var/lib/dpkg/lock", "var/lib/dpkg/lock-frontend", "var/lib/apt/lists/lock"});
  Paths tops = covered_paths();
  (shared == SharedTrees::Whole ? tops : skipped).merge(shared_trees(failed));
  Paths paths =
      without_repositories(find_differences(failed, target, tops, CompareBy::ContentsAndTime, skipped));
  add_package_files(paths, failed, target);
  Leftovers leftovers = put_paths_back(target, root, paths, keeps_time);
  restore_accounts(root, failed, target, paths, leftovers);
  return leftovers;
}

Strings describe(const Leftovers& leftovers) {
  constexpr size_t kMaxNamed = 50;
  Strings lines;
  for (const auto& [path, error] : leftovers) {
    if (lines.size() < kMaxNamed) lines.push_back(format_text("/{}: {}", path.native(), error.what()));
  }
  if (leftovers.size() > kMaxNamed) lines.push_back(format_text("and {} more", leftovers.size() - kMaxNamed));
  return lines;
}

Paths find_undone_settings(const Path& failed, const Path& target) {
  return without_repositories(
      find_differences(failed, target, {"etc"}, CompareBy::Contents, files_that_stay()));
}

}  // namespace tally::snapshot
