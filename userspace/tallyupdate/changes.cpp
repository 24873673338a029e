// The verbs that run the engine.
#include "userspace/platform/lock.hpp"
#include "userspace/tallyupdate/this_device.hpp"
#include "userspace/tallyupdate/verbs.hpp"
#include "userspace/update/fleet/poll.hpp"

namespace tally::update {
namespace {

Descriptor lock_or_refuse(ThisDevice& device) {
  auto lock = try_lock_state(device.directory_to_lock());
  if (!lock) throw Error("an update is already running; 'tallyupdate status' shows it");
  return std::move(*lock);
}

// The caller holds the lock.
Exit drive(const Options& options, ThisDevice& device, const std::function<Outcome(Engine&)>& work) {
  Engine engine(*device);
  engine.may_reboot = device.may_reboot();
  const Outcome outcome = work(engine);
  print_outcome(options, engine.journal(), outcome);
  const auto& open = engine.journal().transaction;
  return outcome == Outcome::Reverted || (open && open->phase == Phase::Reverting) ? Exit::Failure
                                                                                   : Exit::Success;
}

Exit drive(const Options& options, const std::function<Outcome(Engine&)>& work) {
  ThisDevice device(options);
  const Descriptor lock = lock_or_refuse(device);
  return drive(options, device, work);
}

Engine& allowing(RebootMode reboot, Engine& engine) {
  engine.may_reboot &= reboot != RebootMode::None;
  return engine;
}

}  // namespace

Exit install(const Options& options, const std::string& address, const Request& request) {
  ThisDevice device(options);
  const Descriptor lock = lock_or_refuse(device);
  const auto source = device->open_source(address);
  try {
    device.journal_file().read();
  } catch (const DamagedJournal&) {
    if (request.insistence != Insistence::Forced) throw;
    read_manifest(*device, Journal(), *source);
    device.journal_file().set_aside();
    device->progress.warn("the damaged journal is set aside, and a new one begins");
  }
  return drive(options, device,
               [&](Engine& engine) { return allowing(request.reboot, engine).install(*source, request); });
}

Exit proceed(const Options& options, Goal goal, std::optional<RebootMode> reboot) {
  return drive(options, [&](Engine& engine) {
    const auto& open = engine.journal().transaction;
    const RebootMode mode = reboot.value_or(open ? open->reboot : RebootMode::Auto);
    return allowing(mode, engine).proceed(goal, mode);
  });
}

Exit roll_back(const Options& options, RebootMode reboot) {
  return drive(options, [&](Engine& engine) { return allowing(reboot, engine).rollback(reboot); });
}

void revert(const Options& options, RebootMode reboot) {
  drive(options, [&](Engine& engine) {
    return allowing(reboot, engine).revert(Ending::Withdrawn, "'tallyupdate revert' gave it up");
  });
}

void resume(const Options& options, RebootMode reboot) {
  drive(options, [&](Engine& engine) { return allowing(reboot, engine).resume(); });
}

Exit poll(const Options& options, RebootMode reboot, bool only_when_due) {
  ThisDevice device(options);
  const ServerSettings& server = device->settings.server;
  Schedule schedule(*device);
  if (only_when_due && (server.url.empty() || !schedule.is_due())) return Exit::Success;
  if (server.url.empty())
    throw Error(device->settings.path.string() + " names no server; add [server], with a 'url'");
  const auto lock = only_when_due ? try_lock_state(device.directory_to_lock()) : lock_or_refuse(device);
  if (!lock) return Exit::Success;
  schedule.poll_in(server.interval);
  return drive(options, device, [&](Engine& engine) {
    return (server.kind == ServerKind::Web ? poll_web : poll_hawkbit)(*device, allowing(reboot, engine),
                                                                      schedule, reboot);
  });
}

}  // namespace tally::update
