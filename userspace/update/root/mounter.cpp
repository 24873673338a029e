#include "userspace/update/root/mounter.hpp"

#include <libmount/libmount.h>
#include <sys/utsname.h>
#include <unistd.h>

#include "shared/settings.hpp"
#include "userspace/base/descriptor.hpp"
#include "userspace/files/linux_file_system.hpp"
#include "userspace/update/model/manifest.hpp"
#include "userspace/update/root/agent_trust.hpp"
#include "userspace/update/root/kept_etc.hpp"
#include "userspace/update/root/os_tree.hpp"
#include "userspace/update/root/reset.hpp"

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

void bind_mount(const Path& source, const Path& target, const std::string& more_options) {
  fs::create_directories(fs::is_directory(source) ? target : target.parent_path());
  if (!fs::exists(target)) LinuxFileSystem().replace(target, "");
  // Otherwise what is mounted below it later would also appear in the running root.
  mount_at(source, target, nullptr, "bind,private" + more_options);
}

std::string lower_option(const std::vector<Path>& lower) {
  std::string stack;
  for (const Path& layer : lower) stack += (stack.empty() ? "" : ":") + layer.string();
  return "lowerdir=" + stack;
}

// Returns a read-only view of the layers together.
Path join_layers(const std::vector<Path>& lower) {
  if (lower.size() == 1) return lower.front();
  Path joined = Path(kLayerMounts) / "joined";
  LinuxFileSystem().make_directories(joined);
  mount_at("tallyboot", joined, "overlay", "ro," + lower_option(lower));
  return joined;
}

// Reads the layout from the root's own update.toml. That may be a link, even from one layer into another.
RootLayout read_layout(const OsTree& tree, const Path& state_directory) {
  const Path settings = tree.locate(Path(kConfigDirectory) / kSettingsFile);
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

// A restart only helps if the next boot has another root to take, and will find out why it should.
OnCorruption watch(RootDirectory& directory, const Layers& layers, RootUse use) {
  try {
    const Roots roots = directory.read();
    if (use == RootUse::Proven &&
        (layers != roots.current || roots.previous.empty() || directory.why_broken(layers)))
      return OnCorruption::FailTheRead;
    directory.set(Flag::Watched);
    return OnCorruption::Restart;
  } catch (const Error&) {
    return OnCorruption::FailTheRead;
  }
}

// Returns the mount points, topmost first.
std::vector<Path> mount_layers(const RootDirectory& directory, const Layers& layers,
                               const std::vector<Verity>& verities, OnCorruption on_corruption) {
  LinuxFileSystem files;
  mount_at("tmpfs", kLayerMounts, "tmpfs", "mode=755,private");
  std::vector<Path> lower;
  for (size_t i = 0; i < layers.size(); ++i) {
    const Path image = directory.image(layers[i]);
    const std::string type = kImageFormats[find_image_format(files, image).value_or(ImageFormat::Squashfs)];
    lower.insert(lower.begin(), Path(kLayerMounts) / decimal(i));
    files.make_directories(lower.front());
    if (verities.empty()) {
      mount_at(image, lower.front(), type.c_str(), "ro,loop");
    } else {
      mount_at(VerityDevice(image, verities[i], on_corruption).path(), lower.front(), type.c_str(), "ro");
    }
  }
  return lower;
}

// Devices that were flashed with one disk image must not share the id that its root may hold.
void give_identity(const Path& file, const Path& in_image) {
  constexpr size_t kIdBytes = 16;
  const std::string id = read_file(file, kMaxSettingsBytes).value_or("");
  if (id.size() > 2 * kIdBytes && !file_holds(in_image, id)) return;
  LinuxFileSystem files;
  files.make_directories(file.parent_path());
  files.replace(file, to_hex(random_bytes(kIdBytes)) + "\n");
}

// Returns the paths that come from the data partition.
Paths persistent_paths(const RootLayout& layout, const RootDirectory& directory) {
  Paths paths(layout.persistent.begin(), layout.persistent.end());
  paths.insert(layout.state_directory);
  if (directory.has(Flag::Factory)) paths.insert(kMachineIdFile);
  return paths;
}

void bind_data(const RootLayout& layout, const RootDirectory& directory, const OsTree& tree,
               const Path& data) {
  // With verity required, nothing there may run, and no link there may steer what the updater writes.
  const auto options = [&](bool is_ours) -> std::string {
    if (!layout.requires_verity) return "";
    return is_ours ? ",nosuid,nodev,noexec,nosymfollow" : ",nosuid,nodev,noexec,symfollow";
  };
  bind_mount(data, tree.locate(kDataMount), options(true));
  Paths bound;
  for (const Path& path : persistent_paths(layout, directory)) {
    const Path source = data / path.relative_path();
    const bool is_ours = path == layout.state_directory;
    if (is_within_any(path, bound) && !(is_ours && layout.requires_verity)) continue;
    const bool needs_identity = directory.has(Flag::Factory) && is_within(kMachineIdFile, path);
    if (!fs::exists(source) && !(needs_identity && path == kMachineIdFile)) tree.seed(path, data);
    refill_after_reset(tree.locate(path), source);
    if (needs_identity)
      give_identity(data / Path(kMachineIdFile).relative_path(), tree.locate(kMachineIdFile));
    bind_mount(source, tree.locate(path), options(is_ours));
    bound.insert(path);
  }
}

}  // namespace

void LinuxRootMounter::mount(const Layers& layers, const Path& data, const Path& target, RootUse use) {
  LinuxFileSystem files;
  RootDirectory directory(files, data / state_directory_.relative_path());
  const AgentTrust trust = AgentTrust::read(files, kAgentReportDirectory);
  const std::vector<Verity> verities = trust.verify(directory, layers);
  for (const Path& place : {Path(kLayerMounts), target}) {
    unmount(place);
    files.make_directories(place);
  }
  try {
    const std::vector<Path> lower =
        mount_layers(directory, layers, verities,
                     verities.empty() ? OnCorruption::FailTheRead : watch(directory, layers, use));
    const RootLayout layout = read_layout(OsTree(join_layers(lower)), state_directory_);
    ensure(layout.state_directory == state_directory_,
           "the root has another state_dir, so it would not find the journal");
    ensure(!layout.requires_verity || !verities.empty(),
           "the root has require_verity, and was released without verity");
    ensure(layout.requires_verity || !trust.requires_verity,
           "the initramfs has require_verity, and the root has not");
    // Each root has its own overlay, so that nothing hides an update, and going back undoes what the new root
    // wrote.
    mount_overlay(lower,
                  layout.overlay ? data / layout.overlay->relative_path() / layers.back() : kLayerMounts,
                  target);
    if (!file_holds(target / Path(kRootMark).relative_path(), describe_layers(layers)))
      LinuxFileSystem().replace(target / Path(kRootMark).relative_path(), describe_layers(layers));
    for (const char* name : {"dev", "proc", "run", "sys"}) files.make_directories(target / name);
    const OsTree tree(target);
    KeptEtc etc(files, directory);
    if (layout.keeps_etc)
      bind_mount(etc.prepare(layers, tree.locate("/etc"), persistent_paths(layout, directory)),
                 tree.locate("/etc"), "");
    bind_data(layout, directory, tree, data);
    check_tree(tree, use);
    if (layout.keeps_etc && use == RootUse::Proven) etc.set_current(layers);
  } catch (const std::exception&) {
    for (const Path& place : {target, Path(kLayerMounts)}) unmount(place);
    throw;
  }
  unmount(kLayerMounts);
}

void LinuxRootMounter::merge(const Layers& layers, const Path& image) {
  LinuxFileSystem files;
  const RootDirectory directory(files, state_directory_);
  std::vector<Path> images;
  for (const std::string& layer : layers) images.push_back(directory.image(layer));
  unmount(kLayerMounts);
  files.make_directories(kLayerMounts);
  try {
    make_image(join_layers(mount_layers(directory, layers, {}, OnCorruption::FailTheRead)),
               settings_like(files, images), image);
  } catch (const std::exception&) {
    unmount(kLayerMounts);
    throw;
  }
  unmount(kLayerMounts);
}

void LinuxRootMounter::leave_running_root() {
  LinuxFileSystem files;
  RootDirectory directory(files, state_directory_);
  const Layers next = running_layers(files, kNextRoot);
  if (next.empty()) return directory.clear(Flag::Watched);
  KeptEtc(files, directory)
      .carry_changes(next, persistent_paths(read_layout(OsTree(kNextRoot), state_directory_), directory));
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
