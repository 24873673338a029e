#pragma once

#include "userspace/platform/clock.hpp"
#include "userspace/platform/error.hpp"
#include "userspace/update/release.hpp"

namespace tally::update {

// One call of an update module, in Mender's protocol v3.
struct ModuleCall {
  Path program;
  std::string state;
  Path directory;
  Duration limit;
};

// Both throw if the module fails or outlasts its limit.
class ModuleRunner {
 public:
  virtual ~ModuleRunner() = default;

  // Its output.
  virtual std::string call(const ModuleCall& call) = 0;
  // For the download states: offers the files through named pipes, and says if the module took them.
  virtual bool offer(const ModuleCall& call, const std::vector<Path>& files) = 0;
};

class ProcessModuleRunner final : public ModuleRunner {
 public:
  std::string call(const ModuleCall& call) override;
  bool offer(const ModuleCall& call, const std::vector<Path>& files) override;
};

}  // namespace tally::update
