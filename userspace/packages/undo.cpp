// What the running system does after the agent's restore: it finishes it, or puts an innocent change back.

#include "userspace/packages/coverage.hpp"
#include "userspace/packages/snapshots.hpp"
#include "userspace/trial/recorder.hpp"
#include "userspace/trial/retrial.hpp"

namespace tally::snapshot {
namespace {

// If no verdict has come by this time after the boot, none will.
constexpr Duration kLongestWaitForVerdict = std::chrono::hours(1);

}  // namespace

std::string Snapshots::explain_fallback() {
  Recorder recorder(host_);
  const Strings ids = open_entries().tried_ids();
  Strings causes;
  for (const std::string& id : ids) {
    const auto failure = recorder.last_failure_of(id);
    if (failure && std::count(causes.begin(), causes.end(), failure->cause) == 0)
      causes.push_back(failure->cause);
  }
  return causes.empty() ? "no other entry could boot"
                        : format_text("the boot failed: {}", join(causes, "; "));
}

// The entries that explain it are about to change.
void Snapshots::explain_restore() {
  Undo& undo = state_.undo.value();
  if (undo.cause.empty()) undo.cause = explain_fallback();
  if (!undo.awaits_verdict && host_.expectations != nullptr) host_.expectations->accept_restore();
  undo.awaits_verdict = true;
  store_.save();
}

// Until that is known, the entries and a separate /boot stay as the change has left them.
bool Snapshots::may_be_acquitted() const {
  if (!state_.restore || state_.restore->phase != Restore::Phase::Copied || !state_.restore->cause.empty() ||
      host_.clock.now() >= kLongestWaitForVerdict)
    return false;
  try {
    return !blame_for_last_failures(host_.history.read(), {}).second.empty();
  } catch (const Error&) {
    return false;
  }
}

void Snapshots::finish_restore() {
  explain_restore();
  const Snapshot& snapshot = *state_.find(state_.restore->snapshot);
  if (const Path copy = store_.boot_of(snapshot.number); system_.boot && std::filesystem::exists(copy)) {
    const Paths paths = find_differences(copy, *system_.boot, {""}, CompareBy::ContentsAndTime);
    for (const std::string& line :
         describe(put_paths_back(copy, *system_.boot, paths, [](const Path&) { return true; })))
      state_.undo->leftovers.push_back("/boot" + line);
    sync_tree(*system_.boot);
  }
  open_entries().reinstate(snapshot.boot, state_.armed);
  record_undo();
  state_.armed.clear();
  state_.restore.reset();
  store_.save();
}

std::string Snapshots::describe_undo() const {
  const Holds holds = read_holds(store_.root());
  const Strings& leftovers = state_.undo->leftovers;
  return state_.undo->cause +
         (leftovers.empty() ? "" : format_text(". Not as it was: {}", join(leftovers, "; "))) +
         (holds.empty() ? ""
                        : format_text(". Held back until 'tallyctl snapshot retry': {}", describe(holds)));
}

void Snapshots::record_undo() {
  Recorder(host_).record("'" + state_.undo->change + "'", std::nullopt, Verdict::Undone, describe_undo());
}

std::optional<UndoOutcome> Snapshots::judge_undo(const FailedChecks& failing, Dpkg dpkg) {
  if (state_.restore && state_.restore->phase == Restore::Phase::Copied) explain_restore();
  if (!state_.undo || !state_.undo->awaits_verdict) return std::nullopt;
  const Undo undo = *state_.undo;
  const bool was_fallback = !state_.restore || state_.restore->cause.empty();
  auto [blame, checks] = blame_for_last_failures(host_.history.read(), failing);
  if (!was_fallback || state_.find(undo.failed_root) == nullptr || state_.find(undo.snapshot) == nullptr)
    blame = Blame::Guilty;

  if (blame == Blame::Acquitted && dpkg == Dpkg::KeptOut && can_put_back()) {
    Strings restarted;
    try {
      restarted = put_back();
    } catch (const std::exception& error) {
      return UndoOutcome{
          {EventKind::Undo,
           {format_text(
               "'{}' is innocent, but cannot be put back: {}; reboot, so that the restore is made again",
               undo.change, error.what())}}};
    }
    Recorder(host_).record("'" + undo.change + "'", std::nullopt, Verdict::Failed, undo.cause, checks, blame);
    return UndoOutcome{
        {EventKind::Degraded,
         {format_text("'{}' is in place again, since the old packages fail in the same way: {}", undo.change,
                      undo.cause)}},
        restarted};
  }
  if (blame == Blame::Acquitted || (blame == Blame::Doubtful && is_first_outage())) {
    write_holds(store_.root(), read_holds(store_.root_of(undo.failed_root)));
    state_.undo->cause += "; that may not be its fault, so apt may install it again";
  }
  reconcile();
  record_undo();
  state_.undo->awaits_verdict = false;
  store_.save();
  return UndoOutcome{{EventKind::Undo, {format_text("'{}' was undone: {}", undo.change, describe_undo())}}};
}

bool Snapshots::is_first_outage() {
  bool is_first = true;
  for (const Hold& hold :
       versions_to_hold(store_.root_of(state_.undo->snapshot), store_.root_of(state_.undo->failed_root)))
    is_first &= state_.interrupted.insert(hold.text()).second;
  return is_first;
}

// Once apt has run again, the failed root is out of date.
bool Snapshots::can_put_back() const {
  const Path modules = Path("lib/modules") / system_.kernel_version;
  const Path failed = store_.root_of(state_.undo->failed_root);
  return state_.restore && state_.restore->phase == Restore::Phase::Copied && store_.mark() &&
         (examine(failed, "usr" / modules) || examine(failed, modules));
}

// The next boot is the change's new trial. Returns the services that it has restarted.
Strings Snapshots::put_back() {
  // A restore keeps the holds that it finds, so they go first.
  write_holds(store_.root(), read_holds(store_.root_of(state_.undo->failed_root)));
  const Undo undo = *std::exchange(state_.undo, std::nullopt);
  const auto snapshot = std::ranges::find(state_.snapshots, undo.snapshot, &Snapshot::number);
  snapshot->role = Role::Pending;
  state_.run_boot_id = host_.timestamp().boot_id;
  // After a power cut or an error, the next boot goes back once more, and holds nothing.
  state_.restore = Restore{undo.snapshot, "it was being put back, and that was cut short"};
  state_.restore->is_after_power_cut = true;
  const auto [present, target] = store_.begin_return_to(undo.failed_root);

  const Leftovers leftovers = restore_files(store_.root(), present, target, shared_trees_of(*snapshot));
  if (!leftovers.empty()) throw Error(describe(leftovers).front());
  sync_tree(store_.root());
  open_entries().pardon(snapshot->boot, state_.armed);
  arm_entries(FailedEntry::GetsNewTries);
  state_.restore.reset();
  store_.end_run();
  Strings restarted = restart_replaced_servers(present, target);
  store_.remove(undo.failed_root);
  return restarted;
}

// A server starts its program again for each connection, and two versions of that need not fit together. The
// packages' scripts had restarted these too.
Strings Snapshots::restart_replaced_servers(const Path& before, const Path& after) try {
  if (host_.expectations == nullptr) return {};
  host_.expectations->accept_restore();
  host_.systemd.reload();
  std::set<std::string> servers;
  for (const Expectation& port : host_.expectations->read().value_or(ExpectationRecord()).expectations) {
    const auto is_replaced = [&](const Path& file) {
      return differs(before, after, file.relative_path(), CompareBy::Contents);
    };
    if (port.kind == kPortKind.word && port.unit.ends_with(".service") &&
        std::ranges::any_of(port.files, is_replaced) &&
        host_.systemd.unit(port.unit).state == UnitState::Active)
      servers.insert(port.unit);
  }
  for (const std::string& unit : servers) host_.systemd.queue(UnitJob::Restart, unit);
  return {servers.begin(), servers.end()};
} catch (const Error& error) {
  changes_.warnings.emplace_back(error.what());
  return {};
}

}  // namespace tally::snapshot
