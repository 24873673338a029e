#include "userspace/update/engine/resumption.hpp"

#include "userspace/trial/checks.hpp"
#include "userspace/trial/trial.hpp"

namespace tally::update {

Resumption::Result Resumption::run() {
  const bool is_up = await_basic_system();
  if (journal_file_.read().transaction) {
    resume_transaction();
    if (is_ready_) leave_broken_root();
    return is_ready_ ? Result::Ready : Result::HeldBack;
  }
  if (!is_up || device_.files.exists(device_.system.path(kTrialMark)))
    throw Error("this boot is a trial, and its journal is out of reach");
  notify_ready();
  leave_broken_root();
  return Result::NoTransaction;
}

// Returns whether a root or a partition is on trial. The health unit sees to a counted entry.
bool Resumption::is_on_trial() {
  const auto trial = device_.variables.get(var::kTrialOption);
  const auto current = device_.variables.get(var::kBootCurrent);
  return device_.files.exists(device_.system.path(kTrialMark)) || (trial && current && *trial == *current);
}

// Before basic.target, the state directory may not be mounted. Only a trial gives up waiting, and returns
// false.
bool Resumption::await_basic_system() {
  constexpr Duration kStep = std::chrono::milliseconds(500);
  Duration pause{};
  for (; device_.clock.now() < start_ + device_.judge.settings().deadline + pause || !is_on_trial();
       device_.clock.sleep(kStep)) {
    try {
      if (device_.systemd.unit("basic.target").state == UnitState::Active) {
        start_ += pause;
        return true;
      }
      if (pause < device_.judge.settings().max_pause && is_startup_paused(device_.systemd)) pause += kStep;
    } catch (const Error&) {
      // systemd is re-executing, or gone.
    }
  }
  return false;
}

void Resumption::resume_transaction() {
  RunResult result = run_engine();
  for (; result && result.value() == Outcome::Updated && !is_ready_; result = run_engine())
    await_coordinator();
  if (!result) {
    device_.progress.warn(result.error().what());
    if (result.is_error(ErrorCode::RebootRefused)) device_.systemd.force_reboot();
    return;
  }
  if (result.value() == Outcome::Rebooting) return await_reboot(device_.systemd, device_.clock);
  if (result.value() != Outcome::AwaitsReboot || !is_reverting_) notify_ready();
}

RunResult Resumption::run_engine() {
  const std::shared_ptr<void> lock = hooks_.lock_state();
  Engine engine(device_, {.may_reboot = may_reboot_, .boot_start = start_, .on_final_system = [this] {
                            notify_ready();
                          }});
  const auto& transaction = engine.journal().transaction;
  if (!transaction || transaction->phase < Phase::Launching || !needs_reboot(*transaction)) notify_ready();
  RunResult result = engine.resume();
  is_reverting_ = transaction && transaction->phase == Phase::Reverting;
  if (result && (result.value() == Outcome::Committed || result.value() == Outcome::Reverted))
    hooks_.on_ended(engine.journal().history.back());
  return result;
}

// Waits for `apply` or `revert`, and does not hold the lock that they need.
void Resumption::await_coordinator() {
  device_.progress.say("the release is healthy, and waits for 'tallyupdate apply'");
  while (true) {
    const std::optional<Transaction> open = journal_file_.read().transaction;
    if (!open || open->phase != Phase::WaitingActive || open->goal != Goal::Updated) return;
    device_.clock.sleep(std::chrono::seconds(1));
  }
}

// The system is up and stays up, whatever goes wrong here.
void Resumption::leave_broken_root() {
  try {
    if (!roots_.why_broken(roots_.read().current)) return;
    const std::shared_ptr<void> lock = hooks_.lock_state();
    Engine engine(device_, {.may_reboot = may_reboot_, .boot_start = device_.clock.now()});
    const Outcome outcome = engine.leave_broken_root().value();
    if (outcome == Outcome::Rebooting) return await_reboot(device_.systemd, device_.clock);
    if (outcome == Outcome::Committed) hooks_.on_ended(*engine.journal().last_revert());
  } catch (const Error& error) {
    device_.progress.warn(error.what());
  }
}

void Resumption::notify_ready() {
  if (!std::exchange(is_ready_, true)) hooks_.notify_ready();
}

}  // namespace tally::update
