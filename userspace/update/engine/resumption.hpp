#pragma once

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
  using MakeEngine = std::function<std::unique_ptr<Engine>(RunOptions)>;

  enum class Result {
    NoTransaction,
    // A transaction was open, and this system is the one that stays.
    Ready,
    // This system is on trial or has failed, and stays up without a good verdict.
    HeldBack,
  };

  Resumption(const Path& state_directory, const HealthSettings& health, const RunningSystem& system,
             FileSystem& files, Variables& variables, ServiceManager& systemd, Clock& clock,
             Progress& progress, MakeEngine make_engine, UnitHooks hooks);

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

  JournalFile journal_file_;
  RootDirectory roots_;
  const HealthSettings& health_;
  const RunningSystem& system_;
  FileSystem& files_;
  Variables& variables_;
  ServiceManager& systemd_;
  Clock& clock_;
  Progress& progress_;
  MakeEngine make_engine_;
  UnitHooks hooks_;
  // The deadline counts from here. It moves on while start-up waits for a passphrase or a file system check.
  Duration start_ = clock_.now();
  bool is_ready_ = false;
  bool is_reverting_ = false;
};

// Runs a Resumption with the seams of the device that it uses.
Resumption::Result resume_at_boot(Device& device, bool may_reboot, UnitHooks hooks);

}  // namespace tally::update
