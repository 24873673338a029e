// The files through which the updater and the agent in the initramfs agree on the root to mount.
#pragma once

#include <map>

#include "shared/variables.hpp"
#include "userspace/platform/file_system.hpp"
#include "userspace/update/release.hpp"

namespace tally::update {

// Each lookup passes through every layer.
constexpr size_t kMaxIncrements = 8;

constexpr const char* kNextRoot = "/run/nextroot";
// In a mounted image: the data partition, and the list of its own layers.
constexpr const char* kDataMount = "/sysroot";
constexpr const char* kRootMark = "/.tallyboot-root";
// While an uncommitted root runs. The backstop unit then reboots if the updater fails.
constexpr const char* kTrialMark = "/run/tallyboot/root-trial";
// The agent ran in this boot, so the next one will find the root too.
constexpr const char* kAgentMark = "/run/tallyboot/root-agent";

// The digests of images, lowest first. With none, the root is the data partition itself.
using Layers = Strings;

// What the loader says that it started.
struct BootIdentity {
  std::string entry;
  std::string partition;

  static BootIdentity read(Variables& variables);
  bool matches(std::string_view entry_or_partition) const;
};

struct Roots {
  struct Next {
    Layers layers;
    // The entry or partition that it belongs to; empty if the kernel stays.
    std::string boot;
  };

  Layers current;
  Layers previous;  // for when the current one no longer mounts
  std::optional<Next> next;
  // For the entries of earlier kernels, by lower-case id.
  std::map<std::string, Layers> paired;

  std::string serialize() const;
  static Roots parse(std::string_view text);
};

enum class Action { DoUpdate, Updated, DoApply, Failed };

// Changes are durable when they return.
class RootDirectory {
 public:
  RootDirectory(FileSystem& files, const Path& state_directory)
      : files_(files), directory_(state_directory / "rootfs") {}

  Path image(const std::string& digest) const { return directory_ / "images" / (digest + ".squashfs"); }
  bool is_in_use() const;
  Roots read() const;
  void write(const Roots& roots);

  // Nothing if there is no such action file.
  std::optional<std::string> content_of(Action action) const;
  void set(Action action, std::string_view content);
  void clear(Action action);
  void clear_actions();

 private:
  FileSystem& files_;
  Path directory_;
};

// From the root itself, since /run and the loader's variables outlive a soft reboot.
Layers running_layers(FileSystem& files, const Path& system_root);
std::string describe_layers(const Layers& layers);
Path data_partition(FileSystem& files, const Path& system_root);

}  // namespace tally::update
