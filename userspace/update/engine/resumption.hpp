#pragma once

#include "userspace/update/device/device.hpp"
#include "userspace/update/engine/engine.hpp"

namespace tally::update {

// How a resumption reaches the unit that runs it.
struct UnitHooks {
  // This waits for the lock on the update directory, which is held for as long as the result lives.
  std::function<std::shared_ptr<void>()> lock_state;
  // This lets boot-complete.target be reached. It is called at most once.
  std::function<void()> notify_ready;
  // This is called when the transaction has ended.
  std::function<void(const ReleaseRecord&)> on_ended;
};

// Runs the engine at boot, and holds boot-complete.target back until the running system is the one that
// stays.
class Resumption {
 public:
  enum class Result {
    NoTransaction,
    // A transaction was open, and this system is the one that stays.
    Ready,
    // This system is on trial or has failed, and stays up without a good verdict.
    HeldBack,
  };

  Resumption(Device& device, bool may_reboot, UnitHooks hooks)
      : device_(device), may_reboot_(may_reboot), hooks_(std::move(hooks)) {}

  // It does not return once it has asked for a reboot. It throws if the journal cannot be read or written,
  // and the unit's backstop then reboots a trial.
  Result run();

 private:
  bool is_on_trial();
  bool await_basic_system();
  void resume_transaction();
  RunResult run_engine();
  void await_coordinator();
  void leave_broken_root();
  void notify_ready();

  Device& device_;
  JournalFile journal_file_{device_.files, device_.settings.state_directory};
  RootDirectory roots_{device_.files, device_.settings.state_directory};
  bool may_reboot_;
  UnitHooks hooks_;
  // The deadline counts from here. It moves on while start-up waits for a passphrase or a file system check.
  Duration start_ = device_.clock.now();
  bool is_ready_ = false;
  bool is_reverting_ = false;
};

}  // namespace tally::update
