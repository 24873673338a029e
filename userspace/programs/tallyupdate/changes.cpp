// The verbs that run the engine.
#include "userspace/files/lock.hpp"
#include "userspace/programs/cli/output.hpp"
#include "userspace/programs/tallyupdate/this_device.hpp"
#include "userspace/programs/tallyupdate/verbs.hpp"
#include "userspace/update/engine/access.hpp"
#include "userspace/update/engine/factory_reset.hpp"
#include "userspace/update/fleet/poll.hpp"
#include "userspace/update/root/reset.hpp"

namespace tally::update {
namespace {

using Run = std::function<RunResult(Engine&)>;

// Runs the engine, and prints its outcome. The caller holds the lock.
Exit run_engine(const Options& options, ThisDevice& device, RebootMode reboot, const Run& run) {
  device.share_progress();
  Engine engine(*device, {.may_reboot = device.may_reboot() && reboot != RebootMode::None});
  const Outcome outcome = run(engine).value();
  print_outcome(options, engine.journal(), outcome);
  const auto& open = engine.journal().transaction;
  const bool is_partial = outcome == Outcome::Committed && !engine.journal().history.back().is_whole;
  return outcome == Outcome::Reverted || is_partial || (open && open->phase == Phase::Reverting)
             ? Exit::Failure
             : Exit::Success;
}

Exit lock_and_run_engine(const Options& options, RebootMode reboot, const Run& run) {
  ThisDevice device(options);
  const Descriptor lock = lock_or_refuse(*device);
  return run_engine(options, device, reboot, run);
}

}  // namespace

Exit install(const Options& options, const std::string& address, const Request& request) {
  ThisDevice device(options);
  const Descriptor lock = lock_or_refuse(*device);
  const auto source = device->open_source(address);
  require_journal(*device, *source, request.force);
  return run_engine(options, device, request.reboot,
                    [&](Engine& engine) { return engine.install(*source, request); });
}

Exit proceed(const Options& options, Goal goal, std::optional<RebootMode> reboot) {
  ThisDevice device(options);
  const Descriptor lock = lock_or_refuse(*device);
  const std::optional<Transaction> open = device.journal_file().read().transaction;
  const RebootMode mode = reboot.value_or(open ? open->reboot : RebootMode::Auto);
  return run_engine(options, device, mode, [&](Engine& engine) { return engine.proceed({goal, mode}); });
}

Exit roll_back(const Options& options, RebootMode reboot, Data data) {
  return lock_and_run_engine(options, reboot, [&](Engine& engine) { return engine.rollback(reboot, data); });
}

void reset(const Options& options, RebootMode reboot) {
  if (reboot == RebootMode::Soft) throw UsageError("only a full reboot can reset; leave out --reboot=soft");
  ThisDevice device(options);
  const Descriptor lock = lock_or_refuse(*device);
  request_factory_reset(*device, device.journal_file().read());
  const bool reboots = reboot != RebootMode::None && device.may_reboot();
  if (options.format != Format::Text) {
    print_json({{"outcome", kOutcomes[reboots ? Outcome::Rebooting : Outcome::AwaitsReboot]}},
               options.format);
  } else {
    print_line(format_text("the next boot empties the persistent data; {}",
                           reboots ? "the machine is rebooting" : "reboot to go on"));
  }
  if (reboots) device->systemd.reboot();
}

void withdraw_reset(const Options& options) {
  ThisDevice device(options);
  const Descriptor lock = lock_or_refuse(*device);
  const RootDirectory roots(device->files, device->settings.state_directory);
  if (!is_reset_requested(device->files, roots))
    throw Error(ErrorCode::WrongPhase, "no reset has been asked for");
  cancel_reset(device->files, roots);
  if (options.format != Format::Text)
    return print_json({{"outcome", kOutcomes[Outcome::Idle]}}, options.format);
  print_line("the persistent data stays");
}

void revert(const Options& options, RebootMode reboot) {
  lock_and_run_engine(options, reboot, [](Engine& engine) {
    return engine.revert(ReleaseResult::Withdrawn, "'tallyupdate revert' gave it up");
  });
}

void cancel(const Options& options, RebootMode reboot) {
  ThisDevice device(options);
  const Descriptor lock = lock_by_cancelling(*device);
  run_engine(options, device, reboot,
             [](Engine& engine) { return engine.revert(ReleaseResult::Withdrawn, "it was cancelled"); });
}

void hold_reboot(const Options& options, const std::string& name, Duration time) {
  ThisDevice(options).holds().set(name, time);
  const auto seconds = std::chrono::ceil<std::chrono::seconds>(time).count();
  if (options.format != Format::Text)
    return print_json({{"name", name}, {"secondsLeft", seconds}}, options.format);
  print_line(seconds == 0 ? format_text("the hold '{}' has ended", name)
                          : format_text("no update reboots this machine for {} s", seconds));
}

Exit resume(const Options& options, RebootMode reboot) {
  bool is_partial = false;
  lock_and_run_engine(options, reboot, [&](Engine& engine) {
    RunResult result = engine.resume();
    is_partial = result && result.value() == Outcome::Committed && !engine.journal().history.back().is_whole;
    return result;
  });
  return is_partial ? Exit::Failure : Exit::Success;
}

Exit poll(const Options& options, RebootMode reboot, bool only_when_due) {
  ThisDevice device(options);
  const ServerSettings& server = device->settings.server;
  Schedule schedule = device.schedule();
  const bool has_work = !server.url.empty() || !server.report_url.empty() || server.fault;
  if (only_when_due && (!has_work || !schedule.is_due())) return Exit::Success;
  if (!has_work)
    throw Error(ErrorCode::BadConfiguration,
                device->settings.path.string() + " names no server; add [server], with a 'url'");
  std::optional<Descriptor> lock = lock_for_poll(*device);
  if (!lock && only_when_due) return Exit::Success;
  if (!lock) lock = lock_or_refuse(*device);
  const std::optional<Transaction> open = device.journal_file().read().transaction;
  if (open && open->owner == Owner::Operator && open->reboot == RebootMode::None) reboot = RebootMode::None;
  return run_engine(options, device, reboot,
                    [&](Engine& engine) { return poll_server(*device, engine, schedule, reboot); });
}

}  // namespace tally::update
