// Runs the loader's own sequence on the host.
#pragma once

#include "efi/machine.hpp"
#include "test/unit/fakes.hpp"

namespace tally::test {

// An entry whose options hold "returns" comes back with an error; any other takes over.
class FakeMachine final : public Machine {
 public:
  enum class Watchdog { Absent, Stoppable, Locking };

  // Boots, through any resets, and gives the id of the entry that took over, or "nothing".
  std::string boot(const Volumes& volumes, FakeVariables& variables);
  std::string boot(FakeStorage& storage) { return boot(storage.volumes(), storage.variables); }

  Result<std::unique_ptr<Image>> load(const Entry& entry) override;
  bool has_measured() const override { return has_tpm && loaded_; }
  Result<ArmedWatchdog> arm_watchdog(uint32_t seconds) override;
  Status disarm_watchdog() override;
  void reset() override;
  void say(std::string_view line) override { console += std::string(line) + "\n"; }
  std::optional<uint64_t> microseconds_since_reset() override { return 1; }

  bool has_tpm = false;
  Watchdog watchdog = Watchdog::Absent;

  // Of the last boot.
  std::string options;
  std::string console;
  bool watchdog_running = false;
  size_t resets = 0;

 private:
  bool loaded_ = false;
};

}  // namespace tally::test
