#include "userspace/update/root/os_tree.hpp"

#include "userspace/base/descriptor.hpp"
#include "userspace/files/links.hpp"
#include "userspace/files/linux_file_system.hpp"
#include "userspace/files/tree_copy.hpp"
#include "userspace/update/model/settings.hpp"

namespace tally::update {
namespace {

namespace fs = std::filesystem;

constexpr size_t kMaxModuleListBytes = size_t{16} * 1024 * 1024;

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

}  // namespace

Path OsTree::locate(const Path& path) const {
  const auto read_link = [this](const Path& step) {
    const Path here = top_ / step.relative_path();
    return fs::is_symlink(here) ? std::optional(fs::read_symlink(here)) : std::nullopt;
  };
  return top_ / follow_links(path, read_link).relative_path();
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
  files.make_directory(staging, S_IRWXU);

  Path way = first.parent_path();
  Path staged = staging;
  for (const Path& step : path.lexically_relative(way)) {
    const Path own = locate(way /= step);
    if (fs::exists(own)) {
      copy_paths(own.parent_path(), staged, {own.filename()});
      files.rename(staged / own.filename(), staged / step);
    } else {
      files.make_directory(staged / step, 0755);
    }
    staged /= step;
  }
  if (fs::is_directory(original)) files.copy_items(original, staged);
  sync_tree(staging);
  files.rename(staging / first.filename(), data / first.relative_path());
  files.erase(staging);
}

}  // namespace tally::update
