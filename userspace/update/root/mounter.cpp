#include "userspace/update/root/mounter.hpp"

#include <libmount/libmount.h>
#include <sys/utsname.h>
#include <unistd.h>

#include "userspace/platform/files.hpp"
#include "userspace/platform/linux_file_system.hpp"
#include "userspace/update/root/os_tree.hpp"

namespace tally::update {
namespace {

namespace fs = std::filesystem;

// Overlayfs takes its own references, so what is mounted here can be detached at once.
constexpr const char* kLayerMounts = "/run/tallyboot/layers";

void mount_at(const std::string& source, const Path& target, const char* type, const std::string& options) {
  const std::unique_ptr<libmnt_context, decltype(&mnt_free_context)> context(mnt_new_context(),
                                                                             mnt_free_context);
  mnt_context_disable_helpers(context.get(), 1);
  mnt_context_disable_mtab(context.get(), 1);
  mnt_context_set_optsmode(context.get(), MNT_OMODE_NOTAB);
  mnt_context_set_source(context.get(), source.c_str());
  mnt_context_set_target(context.get(), target.c_str());
  mnt_context_set_fstype(context.get(), type);
  mnt_context_set_options(context.get(), options.c_str());
  const int result = mnt_context_mount(context.get());
  std::array<char, 512> cause{};
  if (mnt_context_get_excode(context.get(), result, cause.data(), cause.size()) != 0)
    throw Error(format_text("cannot mount {}: {}", source, cause.data()));
}

void bind(const Path& source, const Path& target) {
  fs::create_directories(fs::is_directory(source) ? target : target.parent_path());
  if (!fs::exists(target)) LinuxFileSystem().replace(target, "");
  // Otherwise what is mounted below it later would also appear in the running root.
  mount_at(source, target, nullptr, "bind,private");
}

std::string lower_option(const std::vector<Path>& lower) {
  std::string stack;
  for (const Path& layer : lower) stack += (stack.empty() ? "" : ":") + layer.string();
  return "lowerdir=" + stack;
}

// Reads the layout from the image's own update.toml. That may be a link, even from one layer into another.
RootLayout read_layout(const std::vector<Path>& lower, const Path& state_directory) {
  const Path merged = lower.size() == 1 ? lower.front() : Path(kLayerMounts) / "merged";
  if (lower.size() > 1) {
    LinuxFileSystem().make_directories(merged);
    mount_at("tallyboot", merged, "overlay", "ro," + lower_option(lower));
  }
  const Path settings = OsTree(merged).locate(Path(kConfigDirectory) / kSettingsFile);
  return fs::is_regular_file(settings) ? read_root_layout(settings)
                                       : RootLayout{state_directory, std::nullopt, {}};
}

void mount_overlay(const std::vector<Path>& lower, const Path& writable, const Path& target) {
  for (const char* name : {"upper", "work"}) LinuxFileSystem().make_directories(writable / name);
  mount_at("tallyboot", target, "overlay",
           format_text("{},upperdir={},workdir={}", lower_option(lower), (writable / "upper").native(),
                       (writable / "work").native()));
}

// Returns the modules that were loaded after the initramfs, and so came from the root.
std::set<std::string> modules_from_root() {
  const auto names_in = [](const char* file) {
    const std::string list = read_file(file, kMaxLoadedModulesBytes).value_or("");
    std::set<std::string> names;
    for (const std::string_view line : split(list, '\n')) names.emplace(line.substr(0, line.find(' ')));
    return names;
  };
  std::set<std::string> names = names_in(kLoadedModules);
  for (const std::string& early : names_in(kAgentMark)) names.erase(early);
  return names;
}

void check_tree(const OsTree& tree, RootUse use) {
  tree.require_init();
  if (use != RootUse::Proven) tree.require_updater();
  if (use != RootUse::SoftTrial) return;
  utsname kernel{};
  checked_call(::uname(&kernel), "cannot name the kernel of", "/");
  tree.require_modules(OsTree("/"), kernel.release, modules_from_root());
}

}  // namespace

void LinuxRootMounter::mount(const Layers& layers, const Path& data, const Path& target, RootUse use) {
  LinuxFileSystem files;
  const RootDirectory directory(files, data / state_directory_.relative_path());
  for (const Path& place : {Path(kLayerMounts), target}) {
    unmount(place);
    files.make_directories(place);
  }
  try {
    mount_at("tmpfs", kLayerMounts, "tmpfs", "mode=755,private");
    std::vector<Path> lower;
    for (const std::string& layer : layers) {
      lower.insert(lower.begin(), Path(kLayerMounts) / decimal(lower.size()));
      files.make_directories(lower.front());
      mount_at(directory.image(layer), lower.front(), "squashfs", "ro,loop");
    }
    RootLayout layout = read_layout(lower, state_directory_);
    if (layout.state_directory != state_directory_)
      throw Error("the root has another state_dir, so it would not find the journal");
    // Each root has its own overlay, so that nothing hides an update, and going back undoes what the new root
    // wrote.
    mount_overlay(lower,
                  layout.overlay ? data / layout.overlay->relative_path() / layers.back() : kLayerMounts,
                  target);
    if (!file_holds(target / Path(kRootMark).relative_path(), describe_layers(layers)))
      LinuxFileSystem().replace(target / Path(kRootMark).relative_path(), describe_layers(layers));
    for (const char* name : {"dev", "proc", "run", "sys"}) files.make_directories(target / name);
    const OsTree tree(target);
    bind(data, tree.locate(kDataMount));
    layout.persistent.push_back(layout.state_directory);
    std::sort(layout.persistent.begin(), layout.persistent.end());
    const Path* last = nullptr;
    for (const Path& path : layout.persistent) {
      if (last != nullptr && *path.lexically_relative(*last).begin() != "..") continue;
      if (!fs::exists(data / path.relative_path())) tree.seed(path, data);
      bind(data / path.relative_path(), tree.locate(path));
      last = &path;
    }
    check_tree(tree, use);
  } catch (const std::exception&) {
    for (const Path& place : {target, Path(kLayerMounts)}) unmount(place);
    throw;
  }
  unmount(kLayerMounts);
}

void LinuxRootMounter::unmount(const Path& target) {
  if (!fs::exists(target)) return;
  while (::umount2(target.c_str(), MNT_DETACH | UMOUNT_NOFOLLOW) == 0) {
  }
  if (errno != EINVAL) throw_errno("cannot unmount", target);
  // systemd would take even a plain directory for the next root.
  ::rmdir(target.c_str());
}

}  // namespace tally::update
