#pragma once

#include "userspace/base/words.hpp"
#include "userspace/linux/process.hpp"

namespace tally::update {

// One call of an update module, in Mender's protocol v3.
struct ModuleCall {
  Path program;
  std::string state;
  Path directory;
  Duration limit;
  // This gets the lines that the module prints. It is empty for a question, whose output is the answer.
  LineLog log = {};
  // With any of these, the module may write nowhere else on the root file system.
  std::vector<Path> writable = {};
};

// Runs update modules. Both methods throw if the module fails or outlasts its limit.
class ModuleRunner {
 public:
  virtual ~ModuleRunner() = default;

  // Returns the start of what the module printed.
  virtual std::string call(const ModuleCall& call) = 0;
  // Runs a download state, and offers the files through named pipes. Returns whether the module took them.
  virtual bool offer(const ModuleCall& call, const std::vector<Path>& files) = 0;
};

class ProcessModuleRunner final : public ModuleRunner {
 public:
  std::string call(const ModuleCall& call) override;
  bool offer(const ModuleCall& call, const std::vector<Path>& files) override;
};

}  // namespace tally::update
