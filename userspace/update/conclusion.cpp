// The engine after its decision: it rolls forward or back, gets the machine onto what stays, and tidies up.
#include "userspace/update/engine.hpp"
#include "userspace/update/restart.hpp"

namespace tally::update {
namespace {

// After this many runs, a step that keeps failing is only reported, or no later release could come in.
constexpr uint32_t kMaxSetbacks = 3;
// Beyond the entry's tries, which a disk that takes no rename has to spend.
constexpr uint32_t kSpareRebootsToSettle = 2;

}  // namespace

Outcome Engine::conclude() {
  const bool is_committed = transaction().phase == Phase::Finalizing;

  if (is_committed && runs_what_stays()) on_settled();
  if (is_committed) put_up_with(sweep([](Component& component) { component.announce_commit(); }));
  const std::string trouble = sweep([&](Component& component) {
    Change& change = component.change();
    if (change.state == State::Idle) return;
    if (is_committed) component.apply();
    if (!is_committed && change.starts > 0) component.revert();
    change.state = State::Idle;
    save();
  });

  // The old system is the better place to try a revert again; a commit must be applied before its reboot.
  if (is_committed) put_up_with(trouble);
  const bool may_try = transaction().reboots < device_.settings.tries + kSpareRebootsToSettle ||
                       transaction().reboot_boot == device_.moment().boot_id;
  if (!runs_what_stays() && may_try) {
    if (!may_reboot || (!is_committed && device_.judge.wants_to_stay())) return Outcome::AwaitsReboot;
    restart_to_settle(device_, transaction(), components_, [this] { save(); });
    return Outcome::Rebooting;
  }
  if (runs_what_stays()) on_settled();
  if (!is_committed) put_up_with(trouble);

  std::vector<Release> kept = kept_afterwards();
  put_up_with(sweep([&](Component& component) { component.finish(kept); }));
  close(std::move(kept));
  return is_committed ? Outcome::Committed : Outcome::Reverted;
}

bool Engine::runs_what_stays() {
  const bool is_committed = transaction().phase == Phase::Finalizing;
  return std::all_of(components_.begin(), components_.end(), [&](const auto& component) {
    if (component->reboot_need() == RebootNeed::None || component->change().starts == 0) return true;
    try {
      return component->is_live() == is_committed;
    } catch (const Error& error) {
      device_.progress.warn(error.what());
      return true;
    }
  });
}

// In reverse order, with a second try at each. Gives the first failure.
std::string Engine::sweep(const std::function<void(Component&)>& work) {
  std::string trouble;
  for (auto each = components_.rbegin(); each != components_.rend(); ++each) {
    Component& component = **each;
    std::string failure;
    for (int attempt = 0; attempt < 2 && (attempt == 0 || !failure.empty()); ++attempt) {
      try {
        work(component);
        failure.clear();
      } catch (const Postponed&) {
        throw;
      } catch (const std::exception& error) {
        failure = error.what();
        // The cause may be a full disk.
        file_.release_reserve();
      }
    }
    if (failure.empty()) continue;
    device_.progress.warn(concat({component.spec().name, ": ", failure}));
    if (trouble.empty()) trouble = concat({component.spec().name, ": ", failure});
    const bool is_last_run = transaction().setbacks + 1 >= kMaxSetbacks;
    if (is_last_run) component.change().error = failure;
    // A root must not become the only one while its kernel is not.
    if (transaction().phase == Phase::Finalizing && component.spec().kind > Kind::Rootfs && !is_last_run)
      break;
  }
  return trouble;
}

void Engine::put_up_with(const std::string& trouble) {
  if (trouble.empty() || transaction().setbacks + 1 >= kMaxSetbacks) return;
  ++transaction().setbacks;
  save();
  throw Postponed(trouble + "; 'tallyupdate resume' tries again");
}

std::vector<Release> Engine::kept_afterwards() {
  std::vector<Release> kept = journal_.kept;
  if (transaction().phase != Phase::Finalizing) return kept;
  if (transaction().is_rollback)
    kept.erase(kept.begin(), kept.begin() + std::min<std::ptrdiff_t>(2, std::ssize(kept)));
  kept.insert(kept.begin(), transaction().release);
  kept.resize(std::min<size_t>(kept.size(), device_.settings.keep));
  return kept;
}

void Engine::close(std::vector<Release> kept) {
  const Transaction& ended = transaction();
  const bool is_committed = ended.phase == Phase::Finalizing;
  std::set<std::string> payloads = awaited_;
  for (const Release& release : kept) {
    for (const Spec& spec : release.components) {
      // A root's image is kept unpacked.
      for (const Payload& payload : spec.kind == Kind::Rootfs ? std::vector<Payload>() : spec.files)
        payloads.insert(payload.file_name());
    }
  }
  // What a failed download got may serve the next attempt. That attempt, or a later release, clears it away.
  const bool keeps_download =
      ended.ending == Ending::Cancelled && awaited_.empty() && ended.launch_boot.empty();
  for (const auto& component : components_) {
    for (const Payload& payload : keeps_download ? component->spec().files : std::vector<Payload>())
      payloads.insert(payload.file_name());
  }
  try {
    store_.keep_only(payloads);
  } catch (const Error& error) {
    device_.progress.warn(error.what());
  }

  std::string cause = ended.cause;
  for (const Change& change : ended.changes) {
    if (!change.error.empty()) cause += concat({cause.empty() ? "" : "; ", change.name, ": ", change.error});
  }
  const int64_t now = device_.moment().time;
  Journal after = journal_;
  if (is_committed && ended.is_rollback)
    after.record({now, journal_.installed().version, journal_.installed().digest, Ending::RolledBack,
                  "'tallyupdate rollback' went back to " + ended.release.version});
  after.record({now, ended.release.version, ended.release.digest,
                is_committed ? Ending::Committed : ended.ending, cause, ended.ticket});
  if (is_committed) after.epoch = std::max(after.epoch, ended.release.epoch);
  if (const Change* slot = ended.change_of(Kind::Partition); slot != nullptr && is_committed)
    after.main_slot = parse_decimal(slot->target);
  after.kept = std::move(kept);
  after.transaction.reset();
  file_.write(after);
  components_.clear();
  journal_ = std::move(after);
}

}  // namespace tally::update
