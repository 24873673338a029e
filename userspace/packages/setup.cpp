#include "userspace/packages/setup.hpp"

#include "userspace/files/linux_file_system.hpp"
#include "userspace/linux/journal.hpp"

namespace tally::snapshot {
namespace {

void delete_all(Session& session) {
  try {
    session.with_snapshots([](Snapshots& snapshots) { snapshots.withdraw(); });
  } catch (const Error& error) {
    if (error.code() == ErrorCode::Busy) throw;
    log(Priority::Warning, format_text("entries may be left for 'tallyctl unlink': {}", error.what()));
  }
  Store::destroy(session.btrfs);
}

// At later boots, the generator starts it.
void start_timer(Session& session) {
  if (session.target.root) return;
  try {
    session.host->systemd.queue(UnitJob::Start, "tallyboot-snapshot.timer");
  } catch (const Error& error) {
    log(Priority::Warning, error.what());
  }
}

}  // namespace

bool is_managed_by_dpkg(const Target& target) {
  return std::filesystem::exists(target.in_root("/var/lib/dpkg/status")) &&
         !std::filesystem::exists(target.config_directory() / "update.toml");
}

void turn_snapshots_on(const Target& target) {
  Session session(target);
  const Path file = target.config_directory() / kSettingsFile;
  session.with_snapshots([&](Snapshots& snapshots) {
    snapshots.check();
    LinuxFileSystem files;
    const bool is_new = !files.exists(file);
    files.make_directories(file.parent_path());
    if (is_new) files.replace(file, kDefaultSettings);
    try {
      snapshots.provide_agent();
    } catch (const Error&) {
      if (is_new) files.erase(file);
      throw;
    }
    snapshots.maintain();
  });
  start_timer(session);
}

void enable_snapshots_by_default(const Target& target, Changes& changes) try {
  if (are_snapshots_enabled(target) || !is_on_btrfs("/") || !is_managed_by_dpkg(target)) return;
  if (target.dry_run) return changes.notes.push_back("Would turn snapshots on.");
  turn_snapshots_on(target);
  changes.notes.emplace_back(
      "Snapshots are on, so a run of apt that breaks the machine is undone. 'tallyctl snapshot disable' "
      "turns them off.");
} catch (const Error& error) {
  changes.warnings.push_back(
      format_text("snapshots stay off, so only kernels are covered: {}", error.what()));
}

// This is the way out of any fault, so it needs neither readable settings nor a readable state.
void delete_snapshots(const Target& target) {
  const Path root = target.root.value_or("/");
  try {
    Session session(target, Settings());
    if (Store::exists(session.btrfs)) delete_all(session);
  } catch (const Error& error) {
    if (error.code() != ErrorCode::BadLayout) throw;
  }
  for (const Path& file : {target.config_directory() / kSettingsFile,
                           target.state_directory() / kSnapshotStateCopy, root / kAgentBuiltMark})
    LinuxFileSystem().erase(file);
}

}  // namespace tally::snapshot
