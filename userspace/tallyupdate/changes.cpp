// The verbs that run the engine.
#include "userspace/platform/lock.hpp"
#include "userspace/tallyupdate/this_device.hpp"
#include "userspace/tallyupdate/verbs.hpp"
#include "userspace/update/fleet/poll.hpp"

namespace tally::update {
namespace {

using Run = std::function<RunResult(Engine&)>;

Descriptor lock_or_refuse(ThisDevice& device) {
  auto lock = try_lock_state(device.directory_to_lock());
  if (!lock) throw Error(ErrorCode::Busy, "an update is already running; 'tallyupdate status' shows it");
  return std::move(*lock);
}

// Runs the engine, and prints its outcome. The caller holds the lock.
Exit run_engine(const Options& options, ThisDevice& device, RebootMode reboot, const Run& run) {
  const auto engine = make_engine(*device, {.may_reboot = device.may_reboot() && reboot != RebootMode::None});
  const Outcome outcome = run(*engine).value();
  print_outcome(options, engine->journal(), outcome);
  const auto& open = engine->journal().transaction;
  return outcome == Outcome::Reverted || (open && open->phase == Phase::Reverting) ? Exit::Failure
                                                                                   : Exit::Success;
}

Exit lock_and_run_engine(const Options& options, RebootMode reboot, const Run& run) {
  ThisDevice device(options);
  const Descriptor lock = lock_or_refuse(device);
  return run_engine(options, device, reboot, run);
}

}  // namespace

Exit install(const Options& options, const std::string& address, const Request& request) {
  ThisDevice device(options);
  const Descriptor lock = lock_or_refuse(device);
  const auto source = device->open_source(address);
  try {
    device.journal_file().read();
  } catch (const DamagedJournal&) {
    if (request.force != Force::EvenIfFailed) throw;
    // Only a bundle that this device would take is worth the loss of the journal.
    Admission(device->settings, device->files, device->read_trusted_keys)
        .read_manifest(*source, Journal())
        .value();
    device.journal_file().set_aside();
    device->progress.warn("the damaged journal is set aside, and a new one begins");
  }
  return run_engine(options, device, request.reboot,
                    [&](Engine& engine) { return engine.install(*source, request); });
}

Exit proceed(const Options& options, Goal goal, std::optional<RebootMode> reboot) {
  ThisDevice device(options);
  const Descriptor lock = lock_or_refuse(device);
  const std::optional<Transaction> open = device.journal_file().read().transaction;
  const RebootMode mode = reboot.value_or(open ? open->reboot : RebootMode::Auto);
  return run_engine(options, device, mode, [&](Engine& engine) { return engine.proceed(goal, mode); });
}

Exit roll_back(const Options& options, RebootMode reboot) {
  return lock_and_run_engine(options, reboot, [&](Engine& engine) { return engine.rollback(reboot); });
}

void revert(const Options& options, RebootMode reboot) {
  lock_and_run_engine(options, reboot, [](Engine& engine) {
    return engine.revert(ReleaseResult::Withdrawn, "'tallyupdate revert' gave it up");
  });
}

void resume(const Options& options, RebootMode reboot) {
  lock_and_run_engine(options, reboot, [](Engine& engine) { return engine.resume(); });
}

Exit poll(const Options& options, RebootMode reboot, bool only_when_due) {
  ThisDevice device(options);
  const ServerSettings& server = device->settings.server;
  Schedule schedule = device.schedule();
  if (only_when_due && (server.url.empty() || !schedule.is_due())) return Exit::Success;
  if (server.url.empty())
    throw Error(ErrorCode::BadConfiguration,
                device->settings.path.string() + " names no server; add [server], with a 'url'");
  const auto lock = only_when_due ? try_lock_state(device.directory_to_lock()) : lock_or_refuse(device);
  if (!lock) return Exit::Success;
  schedule.poll_in(server.interval);
  return run_engine(options, device, reboot, [&](Engine& engine) {
    return (server.kind == ServerKind::Web ? poll_web : poll_hawkbit)(*device, engine, schedule, reboot);
  });
}

}  // namespace tally::update
