// What the engine does for the installed release, outside any transaction.
#include "userspace/update/engine/engine.hpp"
#include "userspace/update/engine/planning.hpp"
#include "userspace/update/root/root_fields.hpp"

namespace tally::update {
namespace {

// A record from before 2020 was written by a clock that had not been set.
constexpr int64_t kEarliestRealTime = 1577836800;

std::optional<int64_t> commit_time(const Journal& journal, const Release& release) {
  const auto found =
      std::find_if(journal.history.rbegin(), journal.history.rend(), [&](const ReleaseRecord& record) {
        return record.digest == release.digest && record.result == ReleaseResult::Committed;
      });
  return found != journal.history.rend() && found->time >= kEarliestRealTime ? std::optional(found->time)
                                                                             : std::nullopt;
}

bool offers(Release release, const Payload& payload) {
  for (ComponentSpec& spec : release.components) {
    const auto fall_back = kind_of(spec).fall_back;
    do {
      if (std::ranges::count(spec.files, payload.packed_digest, &Payload::packed_digest) > 0) return true;
    } while (fall_back != nullptr && fall_back(spec));
  }
  return false;
}

}  // namespace

// Hashes what the device has stored of the offered release, and fetches again what is damaged. A stored file
// is named by its digest, so replacing it needs no trial.
Expected<> Engine::repair(Source& source, const Release& offered) {
  Transaction upkeep = plan_upkeep(journal_);
  for (const auto& component : components_of(upkeep)) {
    const ComponentSpec& spec = component->spec();
    const ComponentSpec* same = offered.find(spec.name);
    if (same == nullptr || !is_unchanged(spec, *same) || spec.fields.contains(kBypassedStore)) continue;
    for (const Payload& payload : component->payloads()) {
      store_.drop_if_damaged(payload);
      if (store_.holds(payload)) continue;
      if (!offers(offered, payload))
        throw Error(ErrorCode::DoesNotFit,
                    spec.name + ": its files are damaged; install the bundle that brought them with --force");
      progress_.warn(spec.name + ": its files are damaged, and are fetched again");
      if (Expected<> fetched = fetch(source, *component, payload); !fetched) return fetched;
    }
    component->repair();
    if (!component->kind().keeps_payloads) prune_store(journal_.kept);
  }
  return Done{};
}

void Engine::expire_releases() {
  if (journal_.transaction || !settings_.keep_for) return;
  std::vector<Release>& kept = journal_.kept;
  const auto last = std::find_if(kept.begin(), kept.end(), [&](const Release& release) {
    const auto committed = commit_time(journal_, release);
    return committed && std::chrono::seconds(system_.time() - *committed) >= *settings_.keep_for;
  });
  if (kept.end() - last <= 1) return;
  progress_.say(format_text("release {} is older than keep_for, and is dropped", last[1].version));
  kept.erase(last + 1, kept.end());
  save();
  Transaction upkeep = plan_upkeep(journal_);
  for (const auto& component : components_of(upkeep)) component->finish(kept);
  prune_store(kept);
  checkpoints_.keep_only(kept);
}

RunResult Engine::leave_broken_root() {
  RootDirectory roots(files_, settings_.state_directory);
  const std::optional<RootfsFields> installed = root_of(journal_.installed());
  const std::optional<std::string> cause = installed ? roots.why_broken(installed->layers) : std::nullopt;
  const Layers running = running_layers(files_, system_.root());
  const auto kept = std::ranges::find_if(journal_.kept, [&](const Release& release) {
    const std::optional<RootfsFields> root = root_of(release);
    return root && root->layers == running;
  });
  if (journal_.transaction || !cause || kept == journal_.kept.end() || kept == journal_.kept.begin() ||
      roots.has(Flag::WentBack))
    return Outcome::Idle;
  admission_.check_epoch(*kept, journal_);
  // If this root fails too, the fault lies elsewhere, and neither release is to blame.
  if (judge_.await_health({judge_.failed_units(), true, true, options_.boot_start}).kind !=
      HealthVerdict::Kind::Healthy)
    return Outcome::Idle;
  Transaction planned = plan_rollback(journal_, *kept).value();
  planned.breakage = *cause;
  roots.set(Flag::WentBack);
  return begin(std::move(planned), nullptr, {});
}

}  // namespace tally::update
