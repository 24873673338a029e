#include "userspace/packages/snapshots.hpp"

#include "userspace/files/linux_file_system.hpp"
#include "userspace/packages/agent.hpp"
#include "userspace/packages/coverage.hpp"
#include "userspace/packages/layout.hpp"

namespace tally::snapshot {
namespace {

constexpr uint64_t kBytesInMebibyte = uint64_t{1024} * 1024;

Error lack_of_room(uint64_t free_bytes) {
  return {ErrorCode::NoSpace,
          format_text("the root has {} MiB free, and a snapshot needs {}; make room there",
                      free_bytes / kBytesInMebibyte, kLeastFreeBytes / kBytesInMebibyte)};
}

}  // namespace

RunningKernel Snapshots::running_kernel() const {
  return {system_.kernel_version, std::filesystem::exists(system_.root / kAgentRanMark)};
}

void Snapshots::check() {
  check_layout(system_.root);
  if (const uint64_t free_bytes = store_.usage().free_bytes; free_bytes < kLeastFreeBytes)
    throw lack_of_room(free_bytes);
  open_entries().check_room(running_kernel());
}

void Snapshots::provide_agent() {
  const Path mark = system_.root / kAgentBuiltMark;
  if (running_kernel().has_agent || std::filesystem::exists(mark)) return;
  system_.rebuild_initramfs();
  LinuxFileSystem().make_directories(mark.parent_path());
  LinuxFileSystem().replace(mark, "");
}

void Snapshots::refuse_during_restore() const {
  if (!state_.restore) return;
  const Restore& restore = *state_.restore;
  if (restore.error.empty() && restore.is_after_power_cut)
    throw Error(ErrorCode::Busy,
                format_text("the root is not whole, and the next boot goes back to snapshot {}; reboot",
                            restore.snapshot));
  if (restore.error.empty()) {
    throw Error(
        ErrorCode::Busy,
        format_text(
            "the next boot goes back to snapshot {}; reboot, or run 'tallyctl snapshot restore --cancel'",
            restore.snapshot));
  }
  throw Error(ErrorCode::Busy, format_text("the restore of snapshot {} has stopped ({}); mend that and "
                                           "reboot, or give it up with 'tallyctl snapshot restore --cancel'",
                                           restore.snapshot, restore.error));
}

void Snapshots::take_snapshot(const std::string& cause) {
  check_layout(system_.root);
  if (!store_.make_room(kLeastFreeBytes)) throw lack_of_room(store_.usage().free_bytes);
  provide_agent();
  Snapshot snapshot{0, host_.timestamp().time, cause};
  snapshot.boot = open_entries().publish(state_.last_number + 1, snapshot.time, running_kernel());
  store_.take(std::move(snapshot), system_.boot);
}

Snapshot Snapshots::begin(Run run, const std::string& cause) {
  reconcile();
  refuse_during_restore();
  drop_unbootable();
  const bool is_new = state_.pending() == nullptr;
  if (is_new) take_snapshot(cause);
  if (state_.run != Run::ByHand) store_.begin_run(run);
  if (run == Run::ByHand) state_.snapshots.back().is_by_hand = true;
  state_.run_boot_id = host_.timestamp().boot_id;
  store_.save();
  try {
    // A trial that has failed gets no new tries, or an apt run at each boot would keep it rebooting for ever.
    arm_entries(is_new ? FailedEntry::GetsNewTries : FailedEntry::StaysBad);
  } catch (const Error&) {
    store_.end_run();
    throw;
  }
  return *state_.pending();
}

void Snapshots::end_apt_run() {
  if (state_.run == Run::Apt) store_.end_run();
  reconcile();
}

void Snapshots::record_checks(const std::string& failure) {
  state_.failure = failure.substr(0, kMaxCauseBytes);
  store_.save();
}

void Snapshots::arm_entries(FailedEntry failed) {
  Entries entries = open_entries();
  const EntryKeys unarmed = entries.find_unarmed(failed);
  state_.armed.insert(unarmed.begin(), unarmed.end());
  store_.save();
  for (const std::string& id : entries.arm(state_.armed, unarmed)) host_.history.forget_tries(id);
}

void Snapshots::reconcile() {
  if (state_.restore && state_.restore->phase == Restore::Phase::Copied) finish_restore();
  if (state_.restore) return store_.save();
  const bool is_later_boot = state_.run_boot_id != host_.timestamp().boot_id;
  // An initramfs without the agent has not ended the run.
  if (is_later_boot && state_.run != Run::None) store_.end_run();
  if (state_.pending() != nullptr && is_later_boot && open_entries().has_booted_good()) pass_trial();
  if (state_.pending() != nullptr) return arm_entries(FailedEntry::StaysBad);
  if (!state_.armed.empty()) open_entries().disarm(state_.armed);
  state_.armed.clear();
  store_.save();
}

void Snapshots::pass_trial() {
  const Holds before = read_holds(store_.root());
  Holds holds = before;
  for (const PackageChange& change :
       compare_packages(store_.root_of(state_.pending()->number), store_.root())) {
    if (!change.after.empty())
      std::erase_if(holds, [&](const Hold& hold) { return hold.package == change.package; });
  }
  if (holds != before) write_holds(store_.root(), holds);
  changes_.notes.push_back(format_text("'{}' has passed its trial.", state_.pending()->cause));
  if (state_.undo) state_.undo->is_superseded = true;
  state_.interrupted.clear();
  state_.end_trial();
  store_.save();
}

// A kernel that needed the room on the ESP has taken their entries.
void Snapshots::drop_unbootable() {
  const std::set<uint32_t> published = open_entries().published();
  for (const Snapshot& snapshot : std::vector(state_.snapshots)) {
    if (snapshot.role != Role::Failed && !published.contains(snapshot.number)) store_.remove(snapshot.number);
  }
}

void Snapshots::maintain() {
  // All else here writes to the disk.
  store_.make_room(kLeastFreeBytes);
  if (state_.restore && state_.restore->phase == Restore::Phase::Copied) explain_restore();
  if (may_be_acquitted()) return;
  reconcile();
  if (state_.restore) return;
  drop_unbootable();
  uint32_t newer = 0;
  const std::vector<Snapshot> snapshots = state_.snapshots;
  for (auto snapshot = snapshots.rbegin(); snapshot != snapshots.rend(); ++snapshot) {
    if (newer >= settings_.keep) store_.remove(snapshot->number);
    if (snapshot->role != Role::Failed) ++newer;
  }
  store_.carry_own_changes();
  store_.sweep();
  store_.make_room(store_.usage().total_bytes / 100 * settings_.min_free_percent, Store::Need::Precaution);
  open_entries().sweep(state_);
  if (system_.boot) store_.mirror_boot(*system_.boot);
}

const Snapshot& Snapshots::require_snapshot(uint32_t number) const {
  const Snapshot* snapshot = state_.find(number);
  if (snapshot == nullptr)
    throw Error(ErrorCode::NotFound,
                format_text("there is no snapshot {}; 'tallyctl snapshot list' shows them", number));
  return *snapshot;
}

const Snapshot& Snapshots::require_restorable(uint32_t number) {
  reconcile();
  drop_unbootable();
  const Snapshot& snapshot = require_snapshot(number);
  if (snapshot.role != Role::Failed) return snapshot;
  throw Error(
      format_text("snapshot {} is a failed root, which is kept only for its files; 'tallyctl snapshot retry' "
                  "lets apt install its packages again",
                  number));
}

Preview Snapshots::preview(uint32_t number) {
  require_restorable(number);
  store_.carry_own_changes();
  const Path target = store_.target_of(number);
  Preview preview{compare_packages(store_.root(), target), find_undone_settings(store_.root(), target)};
  if (const auto mark = store_.mark()) {
    for (const Path& path : find_own_changes(*mark, store_.root())) preview.settings.erase(path);
  }
  return preview;
}

void Snapshots::request_restore(uint32_t number, const std::string& cause) {
  const Snapshot snapshot = require_restorable(number);
  if (state_.restore && state_.restore->phase != Restore::Phase::Requested) refuse_during_restore();
  state_.restore = Restore{number, cause};
  store_.save();
  // Without this, the agent of whichever entry boots does the work.
  if (const Status set = host_.variables.set_text(var::kEntryOneShot, snapshot.boot.entry); !set)
    changes_.warnings.push_back(format_text("cannot set {}: {}", var::kEntryOneShot.name, set.cause()));
}

void Snapshots::cancel_restore() {
  reconcile();
  if (!state_.restore) throw Error(ErrorCode::WrongPhase, "no restore has been asked for");
  const bool has_begun =
      state_.restore->phase != Restore::Phase::Requested || state_.restore->is_after_power_cut;
  if (has_begun && state_.restore->error.empty()) refuse_during_restore();
  if (has_begun)
    changes_.warnings.emplace_back("the root may be partly restored; 'dpkg --verify' shows where");
  if (host_.variables.get_text(var::kEntryOneShot) == state_.find(state_.restore->snapshot)->boot.entry)
    require(host_.variables.set(var::kEntryOneShot, ""),
            format_text("cannot clear {}", var::kEntryOneShot.name));
  state_.restore.reset();
  store_.save();
}

void Snapshots::remove(uint32_t number) {
  reconcile();
  refuse_during_restore();
  if (&require_snapshot(number) == state_.last_good())
    throw Error(format_text(
        "snapshot {} is the last good one, and stays; 'tallyctl snapshot disable' removes all", number));
  store_.remove(number);
  open_entries().sweep(state_);
}

void Snapshots::withdraw() {
  reconcile();
  if (state_.restore && !state_.restore->error.empty()) cancel_restore();
  refuse_during_restore();
  if (const Snapshot* last = state_.last_good())
    open_entries().keep_one_good(last->boot, state_.armed, system_.root);
  state_.end_trial();
  reconcile();
  open_entries().sweep(State());
}

}  // namespace tally::snapshot
