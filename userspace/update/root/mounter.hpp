#pragma once

#include "userspace/update/root/root_directory.hpp"
#include "userspace/update/settings.hpp"

namespace tally::update {

enum class RootUse {
  Trial,  // it must also be able to report back
  Proven,
};

class RootMounter {
 public:
  virtual ~RootMounter() = default;

  // With its overlay and its persistent data, from the data partition at `data`. Throws, and leaves nothing
  // mounted, unless the result is an OS tree with an init.
  virtual void mount(const Layers& layers, const Path& data, const Path& target, RootUse use) = 0;
  // With all that is below it. Does nothing if nothing is mounted there.
  virtual void unmount(const Path& target) = 0;
};

class LinuxRootMounter final : public RootMounter {
 public:
  // The overlay and the persistent paths come from each image's own update.toml.
  explicit LinuxRootMounter(Path state_directory) : state_directory_(std::move(state_directory)) {}

  void mount(const Layers& layers, const Path& data, const Path& target, RootUse use) override;
  void unmount(const Path& target) override;

 private:
  Path state_directory_;
};

}  // namespace tally::update
