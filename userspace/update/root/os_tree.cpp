#include "userspace/update/root/os_tree.hpp"

#include <fcntl.h>
#include <linux/limits.h>
#include <sys/stat.h>
#include <sys/xattr.h>
#include <unistd.h>

#include "userspace/platform/files.hpp"
#include "userspace/platform/linux_file_system.hpp"
#include "userspace/update/model/settings.hpp"

namespace tally::update {
namespace {

namespace fs = std::filesystem;

constexpr int kMaxLinks = 40;
constexpr size_t kMaxModuleListBytes = size_t{16} * 1024 * 1024;

// Returns the path that `path` leads to from the directory `from`. Both are as the tree sees them.
Path follow_links(const Path& top, Path from, const Path& path, int& links) {
  if (path.is_absolute()) from = "/";
  for (const Path& step : path.relative_path()) {
    if (step.empty() || step == ".") continue;
    const Path next = step == ".." ? from.parent_path() : from / step;
    if (!fs::is_symlink(top / next.relative_path())) {
      from = next;
      continue;
    }
    if (++links > kMaxLinks) throw Error(format_text("the root's {} is a loop of links", next.native()));
    from = follow_links(top, from, fs::read_symlink(top / next.relative_path()), links);
  }
  return from;
}

// Returns the file of each of the kernel's modules, by the module's name.
std::map<std::string, Path> modules_of(const OsTree& tree, const std::string& kernel) {
  const Path directory = Path("/lib/modules") / kernel;
  const std::string list =
      read_file(tree.locate(directory / "modules.dep"), kMaxModuleListBytes).value_or("");
  std::map<std::string, Path> modules;
  for (const std::string_view line : split(list, '\n')) {
    const Path file = directory / line.substr(0, line.find(':'));
    const std::string name = file.filename();
    if (contains(name, ".ko")) modules[replace_all(name.substr(0, name.find(".ko")), '-', '_')] = file;
  }
  return modules;
}

// Copies one item, and a directory without its items. libarchive could, but would double the initramfs.
void copy_item(const Path& from, const Path& to) {
  const auto made = [&](auto result) { return checked_call(result, "cannot seed", to); };
  struct stat facts {};
  made(::lstat(from.c_str(), &facts));
  LinuxFileSystem files;
  if (S_ISDIR(facts.st_mode)) {
    files.make_directory(to, S_IRWXU);
  } else if (S_ISLNK(facts.st_mode)) {
    files.make_link(to, fs::read_symlink(from));
  } else if (S_ISREG(facts.st_mode)) {
    files.write(
        to, {Placement::Mode::File, 0, S_IRUSR | S_IWUSR},
        [&](const Sink& sink) { files.read(from, {}, sink); }, nullptr);
    files.sync(to);
  } else {
    made(::mknod(to.c_str(), facts.st_mode, facts.st_rdev));
  }
  made(::lchown(to.c_str(), facts.st_uid, facts.st_gid));
  if (!S_ISLNK(facts.st_mode)) made(::chmod(to.c_str(), facts.st_mode & ALLPERMS));
  std::string names(XATTR_LIST_MAX, '\0');
  names.resize(
      static_cast<size_t>(std::max<ssize_t>(::llistxattr(from.c_str(), names.data(), names.size()), 0)));
  std::string value(XATTR_SIZE_MAX, '\0');
  for (const std::string_view each : split(names, '\0')) {
    const std::string name(each);
    if (name.empty()) continue;
    const auto size =
        static_cast<size_t>(made(::lgetxattr(from.c_str(), name.c_str(), value.data(), value.size())));
    if (::lsetxattr(to.c_str(), name.c_str(), value.data(), size, 0) != 0 && errno != ENOTSUP) made(-1);
  }
  const std::array<timespec, 2> times{facts.st_mtim, facts.st_mtim};
  made(::utimensat(AT_FDCWD, to.c_str(), times.data(), AT_SYMLINK_NOFOLLOW));
}

}  // namespace

Path OsTree::locate(const Path& path) const {
  int links = 0;
  return top_ / follow_links(top_, "/", path, links).relative_path();
}

bool OsTree::has_file(const Path& path) const {
  return fs::is_regular_file(locate(path));
}

void OsTree::require_init() const {
  if (!has_file("/etc/os-release") && !has_file("/usr/lib/os-release"))
    throw Error("the root has no os-release file");
  if (!has_file("/sbin/init") ||
      (fs::status(locate("/sbin/init")).permissions() & fs::perms::owner_exec) == fs::perms::none)
    throw Error("the root has no /sbin/init");
}

void OsTree::require_updater() const {
  if (const Path settings = Path(kConfigDirectory) / kSettingsFile; !has_file(settings))
    throw Error("the root has no " + settings.string() + ", so it would never report back");
  for (const Path file :
       {"lib/systemd/system-generators/tallyboot-generator", "lib/systemd/system/tallyboot-update.service"}) {
    if (!has_file("/usr" / file) && !has_file("/usr/local" / file))
      throw Error("the root has no tallyboot units, so it would never report back");
  }
}

void OsTree::require_modules(const OsTree& running, const std::string& kernel,
                             const std::set<std::string>& needed) const {
  const auto before = modules_of(running, kernel);
  const auto after = modules_of(*this, kernel);
  if (!before.empty() && after.empty()) {
    throw Error(
        format_text("the root lacks the modules of the running kernel, so it may not boot from cold; add "
                    "/lib/modules/{} to it, or put its own kernel into the release",
                    kernel));
  }
  for (const std::string& name : needed) {
    const bool was_there = before.contains(name) && running.has_file(before.at(name));
    if (was_there && !(after.contains(name) && has_file(after.at(name))))
      throw Error(ErrorCode::NoSoftReboot,
                  format_text("the new root lacks the module {}, which is loaded", name));
  }
}

void OsTree::seed(const Path& path, const Path& data) const {
  LinuxFileSystem files;
  const Path original = locate(path);
  // The topmost directory that is missing gets its name last, and with it all that is below.
  Path first = path;
  while (!fs::exists(data / first.parent_path().relative_path())) first = first.parent_path();
  const Path staging = data / first.parent_path().relative_path() / ".tallyboot-seed";
  files.remove(staging);

  const auto staged = [&](const Path& own) {
    return own == first ? staging : staging / own.lexically_relative(first);
  };
  Path way = first.parent_path();
  for (const Path& step : path.lexically_relative(way)) {
    way /= step;
    if (fs::exists(locate(way))) {
      copy_item(locate(way), staged(way));
    } else {
      files.make_directory(staged(way), 0755);
    }
  }
  if (fs::is_directory(original)) {
    for (const auto& item : fs::recursive_directory_iterator(original))
      copy_item(item.path(), staged(path) / item.path().lexically_relative(original));
  }
  files.sync_all();
  files.rename(staging, data / first.relative_path());
  files.sync(staging.parent_path());
}

}  // namespace tally::update
