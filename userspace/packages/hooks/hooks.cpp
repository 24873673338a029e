#include "userspace/packages/hooks/hooks.hpp"

#include "userspace/linux/journal.hpp"
#include "userspace/linux/real_root.hpp"
#include "userspace/packages/hooks/front_end.hpp"
#include "userspace/packages/hooks/run.hpp"
#include "userspace/packages/hooks/watcher.hpp"

namespace tally::snapshot {
namespace {

// A chroot has a copy of the settings, and no say in how the machine boots.
bool takes_snapshots(const Target& target) {
  return are_snapshots_enabled(target) && (target.root || is_real_root());
}

// Returns the session that has taken it. Nobody would see an unattended run stop, and the security fixes with
// it, so that goes on without a snapshot. So does dpkg alone, which is what mends a machine.
std::unique_ptr<Session> take_snapshot(const Target& target, const FrontEnd& front_end) try {
  auto session = std::make_unique<Session>(target);
  session->with_snapshots([&](Snapshots& snapshots) {
    const auto snapshot = snapshots.begin(Run::Apt, front_end.command);
    log(Priority::Info, format_text("tallyboot: snapshot {}, from before '{}', can undo this run.",
                                    snapshot.number, snapshot.cause));
  });
  reboot_on_panic(target);
  return session;
} catch (const std::exception& exception) {
  const Error error = Error::from(exception);
  if (front_end.kind == FrontEnd::Kind::DpkgAlone) {
    log(Priority::Warning, format_text("tallyboot: dpkg goes on without a snapshot: {}", error.what()));
    return nullptr;
  }
  if (front_end.kind != FrontEnd::Kind::UnattendedUpgrades || error.code() == ErrorCode::Busy) {
    throw Error(error.code(), format_text("apt stops, since this run could not be undone: {}\n"
                                          "To go on without snapshots, run 'tallyctl snapshot disable'.",
                                          error.what()));
  }
  const std::string message =
      format_text("'{}' goes on without a snapshot: {}", front_end.command, error.what());
  log(Priority::Warning, "tallyboot: " + message);
  // It runs dpkg many times, and one mail a day is enough.
  const Path mark = target.in_root(format_text("/run/tallyboot/unprotected-{}", std::time(nullptr) / 86400));
  if (std::filesystem::create_directories(mark))
    ThisHost(target)->notify({EventKind::Unprotected, {message}});
  return nullptr;
}

}  // namespace

void run_before_dpkg(const Target& target, std::optional<pid_t> lone_dpkg) {
  // That dpkg will not get the lock, and the run is another's.
  if (lone_dpkg && find_front_end(target).process) return;
  if (lone_dpkg && is_running_system(target)) note_lone_dpkg(*lone_dpkg);
  const FrontEnd front_end = find_front_end(target);
  const auto session = takes_snapshots(target) ? take_snapshot(target, front_end) : nullptr;
  begin_run(target, front_end.command, session != nullptr);
  if (front_end.process && (session || (!target.root && is_run_open())))
    start_watcher(target, session.get(), *front_end.process);
}

void run_after_dpkg(const Target& target, std::optional<pid_t> lone_dpkg) try {
  if (lone_dpkg && find_front_end(target).process.value_or(*lone_dpkg) != lone_dpkg) return;
  end_run(target);
  if (!takes_snapshots(target)) return;
  Session session(target);
  judge_run(session);
} catch (const std::exception& error) {
  log(Priority::Error, format_text("tallyboot: cannot judge this run: {}", error.what()));
}

}  // namespace tally::snapshot
