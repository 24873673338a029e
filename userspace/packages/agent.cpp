#include "userspace/packages/agent.hpp"

#include "shared/plan.hpp"
#include "userspace/esp/entries/bless.hpp"
#include "userspace/esp/entries/redirect.hpp"
#include "userspace/packages/apt/packages.hpp"
#include "userspace/packages/coverage.hpp"

namespace tally::snapshot {
namespace {

constexpr size_t kMaxReportedSettings = 200;

}  // namespace

class RestoreAgent {
 public:
  enum class Attempt { First, Last };

  RestoreAgent(Store& store, const AgentContext& context, Attempt attempt)
      : store_(store), state_(store.state_), context_(context), attempt_(attempt) {
    if (context.variables == nullptr) return;
    report_ = read_report(*context.variables).value_or(Report());
    booted_ = context.variables->get_text(var::kEntrySelected).value_or("");
  }

  AgentVerdict run() {
    if (!state_.restore) state_.restore = find_reason();
    if (!state_.restore) {
      if (state_.run != Run::None) store_.end_run();
      return AgentVerdict::GoOn;
    }
    const Snapshot snapshot = *state_.find(state_.restore->snapshot);
    if (redirect(snapshot)) return AgentVerdict::Reboot;
    if (state_.restore->phase == Restore::Phase::Copied) return AgentVerdict::GoOn;
    context_.tell(
        format_text("going back to snapshot {}, from before '{}'", snapshot.number, snapshot.cause));
    try {
      if (state_.restore->phase == Restore::Phase::Requested) keep_failed_root();
      copy_back(snapshot);
    } catch (const std::exception& error) {
      if (attempt_ == Attempt::First) throw;
      store_.reload();
      state_.restore.value().error = error.what();
      store_.save();
      throw;
    }
    return AgentVerdict::GoOn;
  }

 private:
  bool came_by(Reason reason) const { return report_.reason == reason_name(reason); }

  // A kept snapshot is older than a system that has worked. So a fallback takes only the last one, only once,
  // since the fault may well lie outside the root.
  bool may_fall_back_to(const Snapshot& snapshot) const {
    if (snapshot.role == Role::Pending) return !came_by(Reason::Resume);
    return &snapshot == state_.last_good() && !(state_.undo && state_.undo->snapshot >= snapshot.number) &&
           (came_by(Reason::SameOs) || came_by(Reason::OtherKernel));
  }

  std::optional<Restore> find_reason() const {
    for (const Snapshot& snapshot : state_.snapshots) {
      if (snapshot.role == Role::Failed || !equal_any_case(snapshot.boot.entry, booted_)) continue;
      if (came_by(Reason::Menu) || came_by(Reason::OneShot))
        return Restore{snapshot.number, "its entry was chosen"};
      if (may_fall_back_to(snapshot)) return Restore{snapshot.number, ""};
    }
    if (state_.run == Run::None || state_.pending() == nullptr) return std::nullopt;
    const DpkgState dpkg = dpkg_state(store_.root());
    if (dpkg == DpkgState::Finished || dpkg == dpkg_state(store_.root_of(state_.pending()->number)))
      return std::nullopt;
    Restore restore{state_.pending()->number, "the machine went down before dpkg had finished"};
    restore.is_after_power_cut = dpkg == DpkgState::Killed;
    return restore;
  }

  // The restored root has the modules of the snapshot's kernel, and may lack those of any other.
  bool redirect(const Snapshot& snapshot) {
    const bool runs_its_kernel =
        equal_any_case(booted_, snapshot.boot.entry) ||
        (report_.started && equal_any_case(report_.started->id, snapshot.boot.model.id) &&
         report_.started->checksum == snapshot.boot.model.checksum);
    const bool was_redirected = std::exchange(state_.restore->is_redirected, false);
    const auto remember = [&] {
      state_.restore->is_redirected = true;
      store_.save();
    };
    const bool reboots = !runs_its_kernel && report_.started && !came_by(Reason::Menu) &&
                         redirect_boot(*context_.variables, snapshot.boot.entry, was_redirected, remember);
    store_.save();
    if (reboots) context_.tell(format_text("rebooting into the kernel of snapshot {}", snapshot.number));
    return reboots;
  }

  void keep_failed_root() {
    if (!store_.make_room(kLeastFreeBytes)) context_.tell("the disk is nearly full");
    const std::string cause = format_text("the root that snapshot {} has replaced", state_.restore->snapshot);
    store_.take({0, context_.time, cause, Role::Failed});
    state_.run = Run::None;
    state_.restore->failed_root = state_.last_number;
    state_.restore->phase = Restore::Phase::Copying;
    store_.save();
  }

  Strings report(const Leftovers& leftovers) const {
    for (const auto& [path, error] : leftovers) {
      if (attempt_ == Attempt::First && error.code() == ErrorCode::NoSpace) throw Error(error);
    }
    Strings lines = describe(leftovers);
    for (const std::string& line : lines) context_.tell("not as it was: " + line);
    return lines;
  }

  // Every step follows from subvolumes that no longer change, and so all can be repeated.
  void copy_back(const Snapshot& snapshot) {
    store_.carry_own_changes();
    const Path failed = store_.root_of(state_.restore->failed_root);
    const Path target = store_.target_of(snapshot.number);
    Leftovers leftovers = restore_files(store_.root(), failed, target, shared_trees_of(snapshot));

    const Holds failed_versions = versions_to_hold(target, failed);
    const auto was_interrupted = [&](const Hold& hold) { return state_.interrupted.contains(hold.text()); };
    const bool gets_another_chance =
        state_.restore->is_after_power_cut &&
        std::none_of(failed_versions.begin(), failed_versions.end(), was_interrupted);
    Holds holds = read_holds(failed);
    if (!gets_another_chance) holds.insert(failed_versions.begin(), failed_versions.end());
    attempt(kHoldsFile, leftovers, [&] { write_holds(store_.root(), holds); });

    Undo undo{context_.time,  snapshot.number,       state_.restore->failed_root,
              snapshot.cause, state_.restore->cause, {}};
    for (const Path& path : find_undone_settings(failed, target)) {
      if (undo.settings.size() < kMaxReportedSettings) undo.settings.push_back("/" / path);
    }
    undo.leftovers = report(leftovers);
    sync_tree(store_.root());
    store_.end_run();

    if (gets_another_chance) {
      for (const Hold& hold : failed_versions) state_.interrupted.insert(hold.text());
    }
    state_.undo = std::move(undo);
    state_.end_trial();
    state_.restore->phase = Restore::Phase::Copied;
    state_.restore->error.clear();
    store_.save();
  }

  Store& store_;
  State& state_;
  const AgentContext& context_;
  Attempt attempt_;
  Report report_;
  std::string booted_;
};

AgentVerdict run_agent(Store& store, const AgentContext& context) {
  try {
    return RestoreAgent(store, context, RestoreAgent::Attempt::First).run();
  } catch (const std::exception&) {
    // A full disk has many names.
    store.release_reserve();
    store.reload();
    store.make_room(kLeastFreeBytes);
    return RestoreAgent(store, context, RestoreAgent::Attempt::Last).run();
  }
}

}  // namespace tally::snapshot
