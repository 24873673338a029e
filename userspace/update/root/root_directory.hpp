// The files through which the updater and the agent in the initramfs agree on the root to mount.
#pragma once

#include <map>

#include "userspace/files/file_system.hpp"
#include "userspace/files/state_file.hpp"
#include "userspace/update/model/release.hpp"

namespace tally::update {

// Each lookup of a file passes through every layer, so a root with more increments becomes one image again.
constexpr size_t kMaxIncrements = 8;
// Verified images cannot be merged on the device. The options of one mount have room for this many.
constexpr size_t kMaxVerifiedIncrements = 128;

constexpr const char* kNextRoot = "/run/nextroot";
// In a mounted image, these are the data partition and the list of the image's own layers.
constexpr const char* kDataMount = "/sysroot";
constexpr const char* kRootMark = "/.tallyboot-root";
// This exists while an uncommitted root runs. The backstop unit then reboots if the updater fails.
constexpr const char* kTrialMark = "/run/tallyboot/root-trial";
// This exists if the agent ran in this boot, so that the next boot will find the root too. It holds a copy of
// the list of loaded modules from then.
constexpr const char* kAgentMark = "/run/tallyboot/root-agent";
// This exists on a disk that `tallyupdate image` has made, whose ESP the generator then mounts.
constexpr const char* kFactoryDiskMark = "/run/tallyboot/factory-disk";
constexpr const char* kMachineIdFile = "/etc/machine-id";
constexpr const char* kLoadedModules = "/proc/modules";
constexpr size_t kMaxLoadedModulesBytes = size_t{1024} * 1024;

// A root is the digests of its images, lowest first. With none, the root is the data partition itself.
using Layers = Strings;

struct Roots {
  struct Next {
    Layers layers;
    // This is the entry or the partition that the root belongs to. It is empty if the kernel stays.
    std::string boot;
  };

  Layers current;
  // This is mounted if the current root is broken.
  Layers previous;
  // This is the entry of the previous root's kernel. It is empty if that is the current kernel.
  std::string previous_boot;
  std::optional<Next> next;
  // These are the roots of earlier kernels, by the lower-case id of each kernel's entry.
  std::map<std::string, Layers> paired;
  // These rows were read with a word or with fields that a later release added, which are written back.
  std::string extended_rows;

  std::string serialize() const;
  static Roots parse(std::string_view text);
};

enum class Action { DoUpdate, Updated, DoApply, Failed };

// Further files in the directory, each of which says one thing by existing.
enum class Flag {
  // The running root restarts the machine at a changed block, and has not been shut down in order.
  Watched,
  // The agent has asked the loader for the previous root's kernel.
  Redirected,
  // The updater has tried to make the previous root's release the installed one.
  WentBack,
  // `tallyupdate image` has made this disk.
  Factory,
  // The data partition has yet to fill its disk.
  Grow,
};

// The directory of the root images, their list and the action files. Each change is durable when it returns.
class RootDirectory {
 public:
  RootDirectory(FileSystem& files, const Path& state_directory)
      : files_(files), directory_(state_directory / "rootfs") {}

  Path image(const std::string& digest) const { return directory_ / "images" / (digest + ".squashfs"); }
  const Path& path() const { return directory_; }
  // An image with verity has the signed manifest that brought it.
  Path manifest_file(const std::string& digest) const { return directory_ / "manifests" / digest; }
  std::optional<std::string> manifest_of(const std::string& digest) const;
  void store_manifest(const std::string& digest, std::string_view text);
  // Reads the whole of each image, and returns a cause if one has changed.
  std::optional<std::string> find_damage(const Layers& layers) const;
  // Keeps other users from the images, in which they could read any file.
  void protect_images();
  bool is_in_use() const { return list().exists(); }
  Roots read() const { return list().read().value_or(Roots()); }
  void write(const Roots& roots) { list().write(roots); }

  // Returns the action file's contents, or nothing if there is no such file.
  std::optional<std::string> content_of(Action action) const;
  void set(Action action, std::string_view content);
  void clear(Action action);
  void clear_actions();

  bool has(Flag flag) const;
  void set(Flag flag);
  void clear(Flag flag);

  // Returns the cause if the agent has given that root up.
  std::optional<std::string> why_broken(const Layers& layers) const;
  void mark_broken(const Layers& layers, std::string_view cause);
  void forget_broken();

 private:
  StateFile<Roots> list() const;

  FileSystem& files_;
  Path directory_;
};

// Returns the layers of the running root. It asks the root itself, since /run and the loader's variables
// outlive a soft reboot.
Layers running_layers(FileSystem& files, const Path& system_root);
std::string describe_layers(const Layers& layers);
// Returns enough of the digest for a person to find the file.
inline std::string short_digest(const std::string& digest) {
  return digest.substr(0, 12);
}
Path data_partition(FileSystem& files, const Path& system_root);

}  // namespace tally::update
