// The verbs that the systemd units run.
#include "userspace/health/checks.hpp"
#include "userspace/health/trial.hpp"
#include "userspace/platform/journal.hpp"
#include "userspace/platform/lock.hpp"
#include "userspace/tallyupdate/this_device.hpp"
#include "userspace/tallyupdate/verbs.hpp"
#include "userspace/update/arrival.hpp"
#include "userspace/update/fleet/schedule.hpp"
#include "userspace/update/restart.hpp"

namespace tally::update {
namespace {

using namespace std::chrono_literals;

// Of a root or a partition. The health unit sees to a counted entry.
bool is_on_trial(Device& device) {
  const auto trial = device.variables.get(var::kTrialOption);
  const auto current = device.variables.get(var::kBootCurrent);
  return device.files.exists(device.in_system(kTrialMark)) || (trial && current && *trial == *current);
}

// Until then the state directory may not be mounted. Only a trial cannot wait for ever.
bool await_basic_system(ThisDevice& device, Duration start, const HealthSettings& settings) {
  constexpr Duration kStep = 500ms;
  Duration pause{};
  for (; device->clock.now() < start + settings.deadline + pause || !is_on_trial(*device);
       device->clock.sleep(kStep)) {
    try {
      if (device->systemd.unit("basic.target").state == UnitState::Active) {
        device.judge().allow_for(pause);
        return true;
      }
      if (pause < settings.max_pause && is_startup_paused(device->systemd)) pause += kStep;
    } catch (const Error&) {
      // systemd is re-executing, or gone.
    }
  }
  return false;
}

// Runs the engine at boot, and holds boot-complete.target back until this system is the one that stays.
class Resumption {
 public:
  explicit Resumption(ThisDevice& device) : device_(device) {}

  Exit run() {
    try {
      Outcome outcome = advance();
      for (; outcome == Outcome::Updated && !is_open_; outcome = advance()) await_coordinator();
      if (outcome == Outcome::Rebooting) see_reboot_through(device_->systemd, device_->clock);
      if (outcome != Outcome::AwaitsReboot || !is_reverting_) open();
    } catch (const RebootRefused& error) {
      log(Priority::Error, error.what());
      device_->systemd.force_reboot();
    } catch (const Postponed& error) {
      log(Priority::Warning, error.what());
    } catch (const Unreachable& error) {
      log(Priority::Warning, error.what());
    }
    return is_open_ ? Exit::Success : Exit::Undecided;
  }

 private:
  void open() {
    if (!std::exchange(is_open_, true)) open_gate();
  }

  Outcome advance() {
    const Descriptor lock = lock_state(device_.directory_to_lock());
    Engine engine(*device_);
    const auto& transaction = engine.journal().transaction;
    if (!transaction || transaction->phase < Phase::Launching || !needs_reboot(*transaction)) open();
    engine.on_settled = [this] { open(); };
    const Outcome outcome = engine.resume();
    is_reverting_ = transaction && transaction->phase == Phase::Reverting;
    if (outcome == Outcome::Committed || outcome == Outcome::Reverted) {
      Schedule(*device_).poll_soon();
      log(outcome == Outcome::Committed ? Priority::Info : Priority::Error,
          describe(engine.journal().history.back()));
    }
    return outcome;
  }

  // Without the lock, which `apply` and `revert` need.
  void await_coordinator() {
    log(Priority::Info, "the release is healthy, and waits for 'tallyupdate apply'");
    while (true) {
      const Journal journal = device_.journal_file().read();
      if (!journal.transaction || journal.transaction->phase != Phase::WaitingActive ||
          journal.transaction->goal != Goal::Updated)
        return;
      device_->clock.sleep(1s);
    }
  }

  ThisDevice& device_;
  bool is_open_ = false;
  bool is_reverting_ = false;
};

}  // namespace

void run_services_unit(const Options& options) {
  ThisDevice device(options);
  start_services(*device);
  device->mounter.unmount(device->in_system(kNextRoot));
}

Exit run_resume_unit(const Options& options) {
  const Duration start = MonotonicClock().now();
  ThisDevice device(options, start);
  const bool is_up = await_basic_system(device, start, read_health_settings(options.config_directory()));
  const Journal journal = device.journal_file().read();
  if (journal.transaction) return Resumption(device).run();
  if (!is_up || device->files.exists(device->in_system(kTrialMark)))
    throw Error("this boot is a trial, and its journal is out of reach");
  open_gate();
  for (const std::string& drift : find_drift(*device, journal)) log(Priority::Warning, drift);
  return Exit::Success;
}

}  // namespace tally::update
