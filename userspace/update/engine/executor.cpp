#include "userspace/update/engine/executor.hpp"

#include "userspace/update/device/takeover.hpp"
#include "userspace/update/engine/ending.hpp"
#include "userspace/update/engine/planning.hpp"
#include "userspace/update/engine/restarter.hpp"
#include "userspace/update/kinds/kinds.hpp"

namespace tally::update {
namespace {

class Executor {
 public:
  Executor(UpdateState& state, const RunOptions& options, Source* source)
      : state_(state), options_(options), source_(source) {}

  RunResult run() {
    while (true) {
      Step step = take_step();
      if (const auto* end = std::get_if<RunResult>(&step)) return *end;
      const auto* revert = std::get_if<Revert>(&step);
      if (revert == nullptr) continue;
      // Whatever fails during a shutdown says nothing about the release.
      if (judge_.is_shutting_down()) return shutting_down();
      const bool was_judged = open().phase == Phase::WaitingActive && revert->result == ReleaseResult::Failed;
      begin_revert(state_, *revert);
      facts_ = {};
      if (was_judged) judge_.announce(false);
    }
  }

 private:
  Transaction& open() { return state_.transaction(); }
  bool is_committed() { return open().phase == Phase::Finalizing; }

  // Returns the task if it is done, and otherwise what has come of it.
  Step take_step() {
    const std::optional<Window>& window = device_.settings.server.window;
    facts_.may_reboot = options_.may_reboot;
    facts_.is_at_boot = options_.boot_start.has_value();
    facts_.boot_id = device_.system.boot_id();
    facts_.is_window_closed = window && !window->is_open_at(device_.system.time());
    const bool was_decided = open().phase >= Phase::Finalizing;
    try {
      Step step = next_step(state_.journal, facts_, device_.settings, judge_.settings().on_failure);
      const auto* task = std::get_if<Task>(&step);
      if (task == nullptr) return step;
      if (!was_decided) stop_if_cancelled();
      facts_.done.insert(task->work);
      return perform(*task).value_or(step);
    } catch (const TakenOver& error) {
      return error;
    } catch (const Cancelled& error) {
      return error;
    } catch (const std::exception& error) {
      if (was_decided) throw;
      return revert_after(Error::from(error), state_.journal);
    }
  }

  std::optional<Step> perform(const Task& task) {
    switch (task.work) {
      case Work::Download: return unless_failed(download());
      case Work::Prepare: prepare(*components_[task.component]); break;
      case Work::BeginInstalling:
        open().units_failed_before = judge_.failed_units();
        judge_.record_expectations();
        enter(Phase::Installing);
        break;
      case Work::Start: start(*components_[task.component]); break;
      case Work::BeginLaunching:
        open().boot_id_before_launch = facts_.boot_id;
        enter(Phase::Launching);
        break;
      case Work::Launch: launch(); break;
      case Work::InspectBoot: inspect_boot(); break;
      case Work::AwaitInhibitors:
        return unless_failed(restarter_.await_inhibitors([this] { stop_if_cancelled(); }));
      case Work::RebootIntoTrial:
        return rebooting(restarter_.reboot_into_trial(open(), components_, [this] { state_.save(); }));
      case Work::Judge: judge(); break;
      case Work::Commit: commit(); break;
      case Work::AnnounceCommit: announce_commit(); break;
      case Work::ApplyOrRevert: apply_or_revert(); break;
      case Work::CountSetback:
        ++open().failed_conclusions;
        state_.save();
        return Error(ErrorCode::Postponed, facts_.failure + "; 'tallyupdate resume' tries again");
      case Work::RebootIntoFinal:
        if (!is_committed()) judge_.await_safe_moment();
        return rebooting(restarter_.reboot_into_final(open(), components_, [this] { state_.save(); }));
      case Work::AssignBlame: return unless_failed(assign_blame());
      case Work::Finish: for_each_in_reverse([kept = kept()](Component& each) { each.finish(kept); }); break;
      case Work::Close: return close();
    }
    return std::nullopt;
  }

  static std::optional<Step> unless_failed(const Expected<>& result) {
    return result ? std::nullopt : std::optional<Step>(result.error());
  }

  static Step rebooting(const Expected<>& request) {
    if (request.is_error(ErrorCode::NoSoftReboot))
      return Revert{ReleaseResult::Cancelled, request.error().what()};
    return request ? RunResult(Outcome::Rebooting) : request.error();
  }

  // At boot, the health checks decide, since the unit that runs them has to end in a verdict.
  void stop_if_cancelled() const {
    if (!options_.boot_start) Takeover(device_.system, device_.files).stop_if_cancelled();
  }

  void enter(Phase phase) {
    open().phase = phase;
    state_.save();
  }

  // If the action fails, this marks the component as failed and names it in the error.
  void as_part_of(Component& component, const std::function<void()>& action) {
    try {
      action();
    } catch (const std::exception& error) {
      if (!judge_.is_shutting_down()) component.change().state = ComponentState::Failed;
      throw Error::from(error).within(component.spec().name);
    }
  }

  void for_each(void (Component::*step)()) {
    for (const auto& component : components_) as_part_of(*component, [&] { (*component.*step)(); });
  }

  Expected<> download() {
    state_.file().reserve();
    Source* source = source_;
    const auto missing = missing_payloads(components_, state_.store, source);
    std::unique_ptr<Source> reopened;
    if (source == nullptr && !missing.empty()) {
      if (open().source.empty())
        return Error(ErrorCode::Postponed, open().owner == Owner::Poll
                                               ? "the next poll goes on with the download"
                                               : "install the bundle again to go on with the download");
      reopened = device_.open_source(open().source);
      source = reopened.get();
    }
    const auto checkpoint = [this, takeover = Takeover(device_.system, device_.files)] {
      if (!takeover.is_requested()) return;
      stop_if_cancelled();
      takeover.stop_if_requested();
    };
    for (const auto& [component, payload] : missing) {
      // Two components may share a payload.
      if (awaited_payload_of(*component) == nullptr && state_.store.holds(payload)) continue;
      if (Expected<> fetched = state_.fetch(*source, *component, payload, checkpoint); !fetched)
        return fetched;
    }
    if (source != nullptr) source->finish();
    if (device_.files.exists(state_.store.directory())) device_.files.sync(state_.store.directory());
    enter(Phase::Pending);
    return Done{};
  }

  void prepare(Component& component) {
    as_part_of(component, [&] { component.prepare(); });
    component.change().state = ComponentState::Prepared;
    state_.save();
  }

  void start(Component& component) {
    as_part_of(component, [&] {
      ++component.change().starts;
      state_.save();
      device_.progress.say("starting " + component.spec().name);
      component.start();
    });
    component.change().state = ComponentState::Updated;
    state_.save();
  }

  void launch() {
    for (const auto& component : components_) {
      if (auto* prerequisite = component->as<Prerequisite>())
        as_part_of(*component, [&] { prerequisite->place(); });
    }
    for_each(&Component::launch);
    open().boot_id_after_launch = device_.system.boot_id();
    enter(Phase::WaitingActive);
  }

  void inspect_boot() {
    facts_.is_live = true;
    for (const auto& component : components_) {
      Bootable* bootable = awaiting_reboot(*component);
      if (bootable == nullptr || bootable->is_live()) continue;
      facts_.is_live = false;
      std::optional<BootFailure> failure = bootable->boot_failure();
      if (!failure) continue;
      failure->cause = format_text("{}: {}", component->spec().name, failure->cause);
      if (bootable->try_again()) {
        device_.progress.warn(failure->cause + "; trying again");
        open().reboots = 0;
        state_.save();
        continue;
      }
      component->change().state = ComponentState::Failed;
      if (facts_.boot_failure) {
        failure->cause += "; " + facts_.boot_failure->cause;
        failure->checks.merge(facts_.boot_failure->checks);
      }
      facts_.boot_failure = std::move(failure);
    }
  }

  void judge() {
    device_.progress.say("checking release " + open().release.version);
    for_each(&Component::verify);
    const bool is_counted = std::ranges::any_of(components_, [](const auto& component) {
      const Bootable* bootable = awaiting_reboot(*component);
      return bootable != nullptr && bootable->is_counted_by_loader();
    });
    facts_.verdict = judge_.await_health(
        {open().units_failed_before, needs_reboot(open()), is_counted, options_.boot_start});
    if (facts_.verdict.kind == HealthVerdict::Kind::Healthy) for_each(&Component::verify);
  }

  void commit() {
    open().reboots = 0;
    open().boot_id_at_reboot.clear();
    open().was_soft_rebooted = false;
    // This write is the commit.
    enter(Phase::Finalizing);
    judge_.conclude_release();
    judge_.announce(true);
  }

  // Finds out whether the running system is the new release after a commit, or the old one after a failure.
  void inspect_final_system() {
    facts_.is_live = std::ranges::all_of(components_, [&](const auto& component) {
      Bootable* bootable = awaiting_reboot(*component);
      try {
        return bootable == nullptr || component->change().starts == 0 ||
               bootable->is_live() == is_committed();
      } catch (const Error& error) {
        device_.progress.warn(error.what());
        return true;
      }
    });
    if (facts_.is_live) options_.on_final_system();
  }

  // Returns the failure of the second attempt, or an empty text.
  std::string try_twice(const std::function<void()>& action) {
    std::string failure;
    for (int attempt = 0; attempt < 2; ++attempt) {
      try {
        action();
        return "";
      } catch (const std::exception& error) {
        failure = error.what();
        // The cause may be a full disk.
        state_.file().release_reserve();
      }
    }
    return failure;
  }

  void for_each_in_reverse(const std::function<void(Component&)>& step) {
    facts_.failure.clear();
    for (auto each = components_.rbegin(); each != components_.rend(); ++each) {
      Component& component = **each;
      const std::string failure = try_twice([&] { step(component); });
      if (failure.empty()) continue;
      const std::string named = format_text("{}: {}", component.spec().name, failure);
      device_.progress.warn(named);
      if (facts_.failure.empty()) facts_.failure = named;
      facts_.is_shutting_down = judge_.is_shutting_down();
      if (is_last_conclusion(open()) && !facts_.is_shutting_down) component.change().error = failure;
      // A root must not become the only one while its kernel is not.
      if (is_committed() && component.kind().stage == Stage::Boot && !is_last_conclusion(open())) break;
    }
  }

  void announce_commit() {
    inspect_final_system();
    for_each_in_reverse([](Component& component) {
      if (auto* bootable = component.as<Bootable>()) bootable->announce_commit();
    });
  }

  void apply_or_revert() {
    for_each_in_reverse([&](Component& component) {
      ComponentChange& change = component.change();
      if (change.state == ComponentState::Idle) return;
      if (is_committed()) component.apply();
      if (!is_committed() && change.starts > 0) component.revert();
      change.state = ComponentState::Idle;
      state_.save();
    });
    inspect_final_system();
  }

  Expected<> assign_blame() {
    const HealthQuery query{open().units_failed_before, needs_reboot(open()), false, options_.boot_start};
    const FailedChecks failing = judge_.find_failing(open().suspicion.value().checks, query);
    if (judge_.is_shutting_down()) return shutting_down();
    apply_blame(state_.journal, failing);
    state_.save();
    return Done{};
  }

  std::vector<Release> kept() const { return releases_to_keep(state_.journal, device_.settings.keep); }

  void conclude_checkpoints() try {
    if (is_committed()) {
      state_.checkpoints.commit(open(), state_.journal.installed());
      state_.checkpoints.keep_only(kept());
    } else if (state_.checkpoints.holds_old_data(open())) {
      open().cause += "; the data could not be put back, and its checkpoint stays until the next commit";
    }
  } catch (const std::exception& error) {
    device_.progress.warn(error.what());
  }

  RunResult close() {
    state_.prune_store(kept());
    conclude_checkpoints();
    const Outcome outcome = is_committed() ? Outcome::Committed : Outcome::Reverted;
    const Settings& settings = device_.settings;
    auto [journal, event] =
        end_transaction(state_.journal, settings.keep, device_.system.time(),
                        settings.server.report_url.empty() ? Reporting::Off : Reporting::On);
    for (const auto& component : components_) {
      const auto* recorded = is_committed() ? component->as<Recorded>() : nullptr;
      if (recorded == nullptr) continue;
      std::vector<ComponentSpec>& installed = journal.kept.front().components;
      recorded->record_commit(
          std::ranges::find(installed, component->spec().name, &ComponentSpec::name)->fields, journal);
    }
    state_.replace_journal(std::move(journal));
    if (event) judge_.notify(*event);
    return outcome;
  }

  UpdateState& state_;
  const RunOptions& options_;
  Source* source_;
  Device& device_ = state_.device;
  HealthJudge& judge_ = device_.judge;
  Restarter restarter_{device_};
  Components components_ = state_.components_of(open());
  Facts facts_;
};

}  // namespace

RunResult execute(UpdateState& state, const RunOptions& options, Source* source) {
  return Executor(state, options, source).run();
}

void begin_revert(UpdateState& state, const Revert& revert) {
  Transaction& open = state.transaction();
  state.device.progress.warn(format_text("reverting release {}: {}", open.release.version, revert.cause));
  open.result = revert.result;
  open.cause = revert.cause;
  if (!revert.checks.empty()) open.suspicion = {revert.checks};
  if (revert.culprit) open.changes.at(*revert.culprit).state = ComponentState::Failed;
  if (revert.keeps_action) open.action_id.clear();
  open.reboots = 0;
  open.boot_id_at_reboot.clear();
  open.phase = Phase::Reverting;
  state.save();
}

}  // namespace tally::update
