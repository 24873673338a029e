#pragma once

#include "userspace/base/error.hpp"
#include "userspace/programs/tallyupdate/terminal.hpp"

namespace tally::update {

// Shows progress on the terminal, and leaves it in a file in /run for `status` and the bus, whoever has
// started the update.
class SharedProgress final : public Progress {
 public:
  static Path file_below(const Path& system_root) { return system_root / "run/tallyboot/progress"; }
  // Returns no work if there is no such file.
  static WorkDone read(const Path& system_root);

  SharedProgress() = default;
  SharedProgress(const SharedProgress&) = delete;
  ~SharedProgress() override;

  // Only the holder of the lock calls this.
  void share(const Path& system_root);

  void say(const std::string& line) override { terminal_.say(line); }
  void warn(const std::string& line) override { terminal_.warn(line); }
  void show(const std::string& work, uint64_t done, uint64_t total) override;

 private:
  Terminal terminal_;
  MonotonicClock clock_;
  Path file_;
  std::string work_;
  Duration written_{};
};

}  // namespace tally::update
