#include "userspace/update/engine/upkeep.hpp"

#include "userspace/update/device/takeover.hpp"
#include "userspace/update/engine/planning.hpp"
#include "userspace/update/kinds/kinds.hpp"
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

Expected<> repair_installed(UpdateState& state, Source& source, const Release& offered) {
  Device& device = state.device;
  const auto checkpoint = [takeover = Takeover(device.system, device.files)] {
    takeover.stop_if_cancelled();
    takeover.stop_if_requested();
  };
  Transaction upkeep = plan_upkeep(state.journal);
  for (const auto& component : state.components_of(upkeep)) {
    const ComponentSpec& spec = component->spec();
    const ComponentSpec* same = offered.find(spec.name);
    if (same == nullptr || !is_unchanged(spec, *same) || spec.fields.contains(kBypassedStore)) continue;
    for (const Payload& payload : payloads_of(*component)) {
      state.store.drop_if_damaged(payload);
      if (state.store.holds(payload)) continue;
      if (!offers(offered, payload))
        throw Error(ErrorCode::DoesNotFit,
                    spec.name + ": its files are damaged; install the bundle that brought them with --force");
      device.progress.warn(spec.name + ": its files are damaged, and are fetched again");
      if (Expected<> fetched = state.fetch(source, *component, payload, checkpoint); !fetched) return fetched;
    }
    if (auto* repairable = component->as<Repairable>()) repairable->repair();
    if (!component->kind().keeps_payloads) state.prune_store(state.journal.kept);
  }
  return Done{};
}

void expire_releases(UpdateState& state) {
  Device& device = state.device;
  if (state.journal.transaction || !device.settings.keep_for) return;
  std::vector<Release>& kept = state.journal.kept;
  const auto last = std::find_if(kept.begin(), kept.end(), [&](const Release& release) {
    const auto committed = commit_time(state.journal, release);
    return committed && std::chrono::seconds(device.system.time() - *committed) >= *device.settings.keep_for;
  });
  if (kept.end() - last <= 1) return;
  device.progress.say(format_text("release {} is older than keep_for, and is dropped", last[1].version));
  kept.erase(last + 1, kept.end());
  state.save();
  Transaction upkeep = plan_upkeep(state.journal);
  for (const auto& component : state.components_of(upkeep)) component->finish(kept);
  state.prune_store(kept);
  state.checkpoints.keep_only(kept);
}

std::optional<Transaction> plan_leaving_broken_root(UpdateState& state, std::optional<Duration> boot_start) {
  Device& device = state.device;
  RootDirectory roots(device.files, device.settings.state_directory);
  const std::optional<RootfsFields> installed = root_of(state.journal.installed());
  const std::optional<std::string> cause = installed ? roots.why_broken(installed->layers) : std::nullopt;
  const Layers running = running_layers(device.files, device.system.root());
  const auto kept = std::ranges::find_if(state.journal.kept, [&](const Release& release) {
    const std::optional<RootfsFields> root = root_of(release);
    return root && root->layers == running;
  });
  if (state.journal.transaction || !cause || kept == state.journal.kept.end() ||
      kept == state.journal.kept.begin() || roots.has(Flag::WentBack))
    return std::nullopt;
  Admission(device).check_epoch(*kept, state.journal);
  // If this root fails too, the fault lies elsewhere, and neither release is to blame.
  if (device.judge.await_health({device.judge.failed_units(), true, true, boot_start}).kind !=
      HealthVerdict::Kind::Healthy)
    return std::nullopt;
  Transaction planned = plan_rollback(state.journal, *kept).value();
  planned.breakage = *cause;
  roots.set(Flag::WentBack);
  return planned;
}

}  // namespace tally::update
