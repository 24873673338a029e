#pragma once

#include "userspace/update/model/settings.hpp"
#include "userspace/update/root/root_directory.hpp"

namespace tally::update {

enum class RootUse {
  Trial,      // it must also be able to report back
  SoftTrial,  // it must also have the running kernel's modules, which only a cold boot would miss
  Proven,
};

class RootMounter {
 public:
  virtual ~RootMounter() = default;

  // Mounts the layers at `target`, with their overlay and their persistent data, from the data partition at
  // `data`. Unless the result is an OS tree with an init, it throws and leaves nothing mounted.
  virtual void mount(const Layers& layers, const Path& data, const Path& target, RootUse use) = 0;
  // Unmounts `target` with all that is below it. It does nothing if nothing is mounted there.
  virtual void unmount(const Path& target) = 0;
  // Makes one image that holds the same root as the layers do.
  virtual void merge(const Layers& layers, const Path& image) = 0;
};

class LinuxRootMounter final : public RootMounter {
 public:
  // The overlay and the persistent paths come from each image's own update.toml.
  explicit LinuxRootMounter(Path state_directory) : state_directory_(std::move(state_directory)) {}

  void mount(const Layers& layers, const Path& data, const Path& target, RootUse use) override;
  void unmount(const Path& target) override;
  void merge(const Layers& layers, const Path& image) override;

  // This is for a shutdown or a soft reboot, once the services have stopped.
  void leave_running_root();

 private:
  Path state_directory_;
};

}  // namespace tally::update
