#include "userspace/update/engine/resumption.hpp"

#include "userspace/trial/checks.hpp"
#include "userspace/trial/trial.hpp"

namespace tally::update {

Resumption::Result resume_at_boot(Device& device, bool may_reboot, UnitHooks hooks) {
  const auto make = [&](RunOptions options) {
    options.may_reboot = may_reboot;
    return make_engine(device, std::move(options));
  };
  return Resumption(device.settings.state_directory, device.judge.settings(), device.system, device.files,
                    device.variables, device.systemd, device.clock, device.progress, make, std::move(hooks))
      .run();
}

Resumption::Resumption(const Path& state_directory, const HealthSettings& health, const RunningSystem& system,
                       FileSystem& files, Variables& variables, ServiceManager& systemd, Clock& clock,
                       Progress& progress, MakeEngine make_engine, UnitHooks hooks)
    : journal_file_(files, state_directory),
      roots_(files, state_directory),
      health_(health),
      system_(system),
      files_(files),
      variables_(variables),
      systemd_(systemd),
      clock_(clock),
      progress_(progress),
      make_engine_(std::move(make_engine)),
      hooks_(std::move(hooks)) {}

Resumption::Result Resumption::run() {
  const bool is_up = await_basic_system();
  if (journal_file_.read().transaction) {
    resume_transaction();
    if (is_ready_) leave_broken_root();
    return is_ready_ ? Result::Ready : Result::HeldBack;
  }
  if (!is_up || files_.exists(system_.path(kTrialMark)))
    throw Error("this boot is a trial, and its journal is out of reach");
  notify_ready();
  leave_broken_root();
  return Result::NoTransaction;
}

// Returns whether a root or a partition is on trial. The health unit sees to a counted entry.
bool Resumption::is_on_trial() {
  const auto trial = variables_.get(var::kTrialOption);
  const auto current = variables_.get(var::kBootCurrent);
  return files_.exists(system_.path(kTrialMark)) || (trial && current && *trial == *current);
}

// Before basic.target, the state directory may not be mounted. Only a trial gives up waiting, and returns
// false.
bool Resumption::await_basic_system() {
  constexpr Duration kStep = std::chrono::milliseconds(500);
  Duration pause{};
  for (; clock_.now() < start_ + health_.deadline + pause || !is_on_trial(); clock_.sleep(kStep)) {
    try {
      if (systemd_.unit("basic.target").state == UnitState::Active) {
        start_ += pause;
        return true;
      }
      if (pause < health_.max_pause && is_startup_paused(systemd_)) pause += kStep;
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
    progress_.warn(result.error().what());
    if (result.is_error(ErrorCode::RebootRefused)) systemd_.force_reboot();
    return;
  }
  if (result.value() == Outcome::Rebooting) return await_reboot(systemd_, clock_);
  if (result.value() != Outcome::AwaitsReboot || !is_reverting_) notify_ready();
}

RunResult Resumption::run_engine() {
  const std::shared_ptr<void> lock = hooks_.lock_state();
  const std::unique_ptr<Engine> engine =
      make_engine_({.boot_start = start_, .on_final_system = [this] { notify_ready(); }});
  const auto& transaction = engine->journal().transaction;
  if (!transaction || transaction->phase < Phase::Launching || !needs_reboot(*transaction)) notify_ready();
  RunResult result = engine->resume();
  is_reverting_ = transaction && transaction->phase == Phase::Reverting;
  if (result && (result.value() == Outcome::Committed || result.value() == Outcome::Reverted))
    hooks_.on_ended(engine->journal().history.back());
  return result;
}

// Waits for `apply` or `revert`, and does not hold the lock that they need.
void Resumption::await_coordinator() {
  progress_.say("the release is healthy, and waits for 'tallyupdate apply'");
  while (true) {
    const std::optional<Transaction> open = journal_file_.read().transaction;
    if (!open || open->phase != Phase::WaitingActive || open->goal != Goal::Updated) return;
    clock_.sleep(std::chrono::seconds(1));
  }
}

// The system is up and stays up, whatever goes wrong here.
void Resumption::leave_broken_root() {
  try {
    if (!roots_.why_broken(roots_.read().current)) return;
    const std::shared_ptr<void> lock = hooks_.lock_state();
    const std::unique_ptr<Engine> engine = make_engine_({.boot_start = clock_.now()});
    const Outcome outcome = engine->leave_broken_root().value();
    if (outcome == Outcome::Rebooting) return await_reboot(systemd_, clock_);
    if (outcome == Outcome::Committed) hooks_.on_ended(*engine->journal().last_revert());
  } catch (const Error& error) {
    progress_.warn(error.what());
  }
}

void Resumption::notify_ready() {
  if (!std::exchange(is_ready_, true)) hooks_.notify_ready();
}

}  // namespace tally::update
