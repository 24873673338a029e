#include "userspace/update/root/mounter.hpp"

#include <fcntl.h>
#include <libmount/libmount.h>
#include <linux/openat2.h>
#include <sys/stat.h>
#include <sys/syscall.h>
#include <unistd.h>

#include "userspace/platform/files.hpp"
#include "userspace/platform/linux_file_system.hpp"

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

// Returns whether the file exists, with its path resolved as a process inside `root` would resolve it.
bool has_file(const Path& root, const Path& path, mode_t wanted_bits = 0) {
  constexpr int kMaxTries = 1000;
  const Descriptor directory =
      require(Descriptor::open(root, O_PATH | O_DIRECTORY), "cannot open " + root.string());
  const open_how how{O_PATH | O_CLOEXEC, 0, RESOLVE_IN_ROOT};
  long number = -1;
  // The kernel gives up on a link with ".." if anything was renamed meanwhile, as udev does for a new loop
  // device.
  for (int tries = 0; tries == 0 || (number < 0 && errno == EAGAIN && tries < kMaxTries); ++tries)
    number = ::syscall(SYS_openat2, directory.get(), path.c_str(), &how, sizeof how);
  if (number < 0 && errno == ENOENT) return false;
  const Descriptor file(static_cast<int>(checked_call(number, "cannot examine the root's", path)));
  struct stat info {};
  return ::fstat(file.get(), &info) == 0 && S_ISREG(info.st_mode) &&
         (info.st_mode & wanted_bits) == wanted_bits;
}

void bind(const Path& source, const Path& root, const Path& path) {
  const Path target = fs::weakly_canonical(root / path.relative_path());
  if (*target.lexically_relative(root).begin() == "..")
    throw Error(path.string() + " is a link out of the new root; name its target");
  if (!fs::exists(source)) LinuxFileSystem().make_directories(source);
  fs::create_directories(fs::is_directory(source) ? target : target.parent_path());
  if (!fs::exists(target)) LinuxFileSystem().replace(target, "");
  // Otherwise what is mounted below it later would also appear in the running root.
  mount_at(source, target, nullptr, "bind,private");
}

Path settings_in(const Path& root) {
  return root / Path(kConfigDirectory).relative_path() / kSettingsFile;
}

void mount_overlay(const std::vector<Path>& lower, const Path& writable, const Path& target) {
  std::string stack;
  for (const Path& layer : lower) stack += (stack.empty() ? "" : ":") + layer.string();
  for (const char* name : {"upper", "work"}) LinuxFileSystem().make_directories(writable / name);
  mount_at("tallyboot", target, "overlay",
           format_text("lowerdir={},upperdir={},workdir={}", stack, (writable / "upper").native(),
                       (writable / "work").native()));
}

void check_tree(const Path& root, RootUse use) {
  if (!has_file(root, "/etc/os-release") && !has_file(root, "/usr/lib/os-release"))
    throw Error("the root has no os-release file");
  if (!has_file(root, "/sbin/init", S_IXUSR)) throw Error("the root has no /sbin/init");
  if (use != RootUse::Trial) return;
  if (!has_file(root, settings_in("/")))
    throw Error("the root has no " + settings_in("/").string() + ", so it would never report back");
  for (const Path file :
       {"lib/systemd/system-generators/tallyboot-generator", "lib/systemd/system/tallyboot-update.service"}) {
    if (!has_file(root, "/usr" / file) && !has_file(root, "/usr/local" / file))
      throw Error("the root has no tallyboot units, so it would never report back");
  }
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
    RootLayout layout{state_directory_, std::nullopt, {}};
    std::vector<Path> lower;
    for (const std::string& layer : layers) {
      lower.insert(lower.begin(), Path(kLayerMounts) / decimal(lower.size()));
      files.make_directories(lower.front());
      mount_at(directory.image(layer), lower.front(), "squashfs", "ro,loop");
      if (fs::is_regular_file(fs::symlink_status(settings_in(lower.front()))))
        layout = read_root_layout(settings_in(lower.front()));
    }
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
    bind(data, target, kDataMount);
    layout.persistent.push_back(layout.state_directory);
    std::sort(layout.persistent.begin(), layout.persistent.end());
    const Path* last = nullptr;
    for (const Path& path : layout.persistent) {
      if (last != nullptr && *path.lexically_relative(*last).begin() != "..") continue;
      bind(data / path.relative_path(), target, path);
      last = &path;
    }
    check_tree(target, use);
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
