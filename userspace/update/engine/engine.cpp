#include "userspace/update/engine/engine.hpp"

#include "userspace/update/device/takeover.hpp"
#include "userspace/update/engine/planning.hpp"
#include "userspace/update/engine/restarter.hpp"
#include "userspace/update/kinds/kinds.hpp"

namespace tally::update {

Engine::Engine(Device& device, RunOptions options) : device_(device), options_(std::move(options)) {
  if (Takeover takeover(device.system, device.files); takeover.is_requested()) takeover.withdraw();
}

RunResult Engine::run(Source* source) {
  return device_.judge.is_shutting_down() ? shutting_down() : execute(state_, options_, source);
}

std::optional<uint32_t> Engine::prepared_serial() const {
  const auto& open = state_.journal.transaction;
  const auto is_prepared = [](const ComponentChange& change) {
    return change.state == ComponentState::Prepared;
  };
  const bool waits = open && open->phase == Phase::Pending &&
                     std::all_of(open->changes.begin(), open->changes.end(), is_prepared);
  return waits ? std::optional(open->serial) : std::nullopt;
}

bool Engine::is_decided() const {
  return state_.journal.transaction && state_.journal.transaction->phase >= Phase::Finalizing;
}

// Checks the bundle as far as that needs no download, and takes note of its signature.
Expected<Manifest> Engine::admit(Source& source, const Request& request) {
  const Expected<AdmittedBundle> bundle = admission_.read_manifest(source, state_.journal, request.force);
  if (!bundle) return bundle.error();
  const Release& release = bundle->manifest.release;
  std::vector<Payload> payloads;
  for (const ComponentSpec& spec : release.components)
    payloads.insert(payloads.end(), spec.files.begin(), spec.files.end());
  source.inspect(payloads);
  const bool is_offer = request.owner == Owner::Poll;
  admission_.signatures().remember(bundle->signature,
                                   is_offer ? std::optional(release.version) : std::nullopt);
  if (is_offer) admission_.signatures().require_fresh(bundle->signature, release.version);

  state_.expect(bundle.value());
  return bundle->manifest;
}

RunResult Engine::install(Source& source, const Request& request) {
  const Expected<Manifest> manifest = admit(source, request);
  if (!manifest) return manifest.error();
  const Release& release = manifest->release;
  const bool is_open = state_.journal.transaction && transaction().release.digest == release.digest;
  if (is_open && transaction().phase != Phase::Reverting) {
    transaction().source = source.address();
    update_request(request);
    return run(&source);
  }
  if (is_decided()) {
    if (RunResult concluded = execute(state_, options_); !concluded) return concluded;
    if (is_decided())
      return Error(ErrorCode::Postponed, "the last release needs a reboot to end; ask again after it");
  }

  // A component that has refused its commit is installed again, but only on request.
  const bool is_installed =
      state_.journal.installed().digest == release.digest &&
      (request.force == Force::None || plan_update(state_.journal, release).changes.empty());
  if (const Expected<> wanted = check_wanted(manifest.value(), state_.journal, request.force);
      !wanted && !is_installed)
    return wanted.error();
  if (request.owner == Owner::Poll && !is_installed) {
    if (const Expected<> ready = check_ready_for_retrial(release); !ready) return ready.error();
  }
  if (state_.journal.transaction) {
    // The open transaction is only given up for a release that fits the device.
    Transaction successor = plan(release, request.force);
    check_components(state_.components_of(successor));
    if (RunResult reverted =
            revert(ReleaseResult::Cancelled, "release " + release.version + " was asked for instead");
        !reverted)
      return reverted;
    if (state_.journal.transaction)
      return Error(ErrorCode::Postponed, "the last release needs a reboot to be undone; ask again after it");
  }
  if (request.force == Force::EvenIfFailed) {
    if (const Expected<> repaired = repair_installed(state_, source, release); !repaired)
      return repaired.error();
  }
  if (is_installed) {
    source.finish();
    return Outcome::AlreadyInstalled;
  }
  return begin(plan(release, request.force), &source, request);
}

// Returns `Postponed` while the device still fails what the release was acquitted of.
Expected<> Engine::check_ready_for_retrial(const Release& release) {
  const Suspicion* pardon = state_.journal.pardon_of(release.digest);
  if (pardon == nullptr || pardon->blame != Blame::Acquitted) return Done{};
  const FailedChecks failing = device_.judge.find_failing(pardon->checks);
  if (failing.empty()) return Done{};
  return Error(ErrorCode::Postponed,
               format_text("release {} gets a new trial when the check '{}' holds again", release.version,
                           failing.begin()->name));
}

// Picks the way to the release: back to a kept one, or else forward, with full images where increments do not
// fit.
Transaction Engine::plan(Release release, Force force) {
  for (const Release& kept : state_.journal.kept) {
    if (force != Force::Assigned || kept.digest != release.digest || &kept == &state_.journal.installed())
      continue;
    if (const Expected<Transaction> back = plan_rollback(state_.journal, kept)) return back.value();
  }
  return plan_fitting_update(state_.journal, std::move(release),
                             std::bind_front(&UpdateState::components_of, &state_), device_.progress);
}

RunResult Engine::rollback(RebootMode reboot, Data data) {
  if (state_.journal.transaction && transaction().is_rollback) return proceed({Goal::Committed, reboot});
  if (state_.journal.transaction)
    throw Error(ErrorCode::WrongPhase,
                format_text("release {} is under way; 'tallyupdate revert' gives it up",
                            transaction().release.version));
  if (state_.journal.kept.size() < 2)
    throw Error(ErrorCode::NoEarlierRelease, "no earlier release is kept on this device");
  Transaction planned = plan_rollback(state_.journal, state_.journal.kept[1]).value();
  planned.restores_data = data == Data::GoesBack;
  admission_.check_epoch(planned.release, state_.journal);
  return begin(std::move(planned), nullptr, {Goal::Committed, reboot});
}

RunResult Engine::leave_broken_root() {
  std::optional<Transaction> planned = plan_leaving_broken_root(state_, options_.boot_start);
  return planned ? begin(std::move(*planned), nullptr, {}) : Outcome::Idle;
}

// Checks all that can be checked beforehand, and only then stores the transaction and runs it.
RunResult Engine::begin(Transaction planned, Source* source, const Request& request) {
  planned.goal = request.goal;
  planned.reboot = request.reboot;
  planned.action_id = request.action_id;
  planned.owner = request.owner;
  planned.keeps_window = request.keeps_window;
  planned.is_download_only = request.is_download_only;
  if (source != nullptr) planned.source = source->address();
  device_.judge.require_ready();
  const Components components = state_.components_of(planned);
  std::vector<SpaceNeed> needs = check_components(components);
  for (SpaceNeed& need : state_.checkpoints.check(planned)) needs.push_back(std::move(need));
  if (request.reboot == RebootMode::Soft && needs_reboot(planned))
    Restarter(device_).require_soft_reboot(components);
  for (const auto& component : components) {
    for (const Payload& payload : payloads_of(*component)) {
      state_.store.drop_if_damaged(payload);
      if (source != nullptr || state_.store.holds(payload)) continue;
      throw Error(
          ErrorCode::NoEarlierRelease,
          component->spec().name + ": its files are no longer on this device; install that release's bundle");
    }
  }
  make_room(components, needs, source);

  device_.files.make_directories(update_directory(device_.settings.state_directory));
  state_.file().reserve();
  state_.store.save_manifest(planned.release.digest);
  state_.checkpoints.plan(planned);
  state_.stop_expecting();
  state_.journal.serial = planned.serial;
  state_.journal.transaction = std::move(planned);
  state_.save();
  return run(source);
}

// Throws if the release does not fit even when all that can bypass the store does so.
void Engine::make_room(const Components& components, const std::vector<SpaceNeed>& needs,
                       const Source* source) {
  const auto room = admission_.check_space(state_.store, components, needs) ? Streamed::Room::Enough
                                                                            : Streamed::Room::Short;
  for (const auto& component : components) {
    if (auto* streamed = component->as<Streamed>(); streamed != nullptr && source != nullptr)
      streamed->bypass_store(room);
  }
  admission_.check_space(state_.store, components, needs).value();
}

// Applies a new request to the open transaction.
void Engine::update_request(const Request& request) {
  state_.stop_expecting();
  if (!request.action_id.empty()) transaction().action_id = request.action_id;
  // A poll only finishes an operator's `install`, on the operator's terms.
  if (request.owner == Owner::Poll && transaction().owner == Owner::Operator &&
      transaction().goal == Goal::Committed)
    return state_.save();
  const bool has_started = transaction().phase > Phase::Pending;
  if (request.reboot == RebootMode::Soft && needs_reboot(transaction()) && !has_started)
    Restarter(device_).require_soft_reboot(state_.components_of(transaction()));
  transaction().goal = has_started ? std::max(request.goal, transaction().goal) : request.goal;
  transaction().reboot = request.reboot;
  transaction().owner = request.owner;
  transaction().is_download_only = request.is_download_only;
  transaction().keeps_window = request.keeps_window;
  state_.save();
}

RunResult Engine::proceed(const Request& request) {
  if (!state_.journal.transaction)
    throw Error(ErrorCode::WrongPhase, "no release is prepared; begin with 'tallyupdate prepare'");
  update_request(request);
  return run(nullptr);
}

RunResult Engine::revert(ReleaseResult result, const std::string& cause) {
  if (!state_.journal.transaction) return Outcome::Idle;
  if (transaction().phase == Phase::Finalizing) {
    throw Error(
        ErrorCode::WrongPhase,
        format_text(
            "release {} is committed; 'tallyupdate resume' finishes it, and then 'rollback' goes back",
            transaction().release.version));
  }
  if (!is_decided()) begin_revert(state_, {result, cause});
  return execute(state_, options_);
}

RunResult Engine::resume() {
  return state_.journal.transaction ? run(nullptr) : Outcome::Idle;
}

void Engine::amend_history(const std::function<void(std::vector<ReleaseRecord>&)>& change) {
  change(state_.journal.history);
  state_.save();
}

}  // namespace tally::update
