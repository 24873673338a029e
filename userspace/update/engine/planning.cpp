#include "userspace/update/engine/planning.hpp"

#include "userspace/update/kinds/kinds.hpp"

namespace tally::update {
namespace {

Transaction transaction_for(const Journal& journal, Release release) {
  Transaction transaction;
  transaction.serial = journal.serial + 1;
  sort_into_starting_order(release.components);
  for (ComponentSpec& spec : release.components) {
    const ComponentSpec* old = journal.installed().find(spec.name);
    const bool is_removal = kind_of(spec).is_removable && spec.files.empty();
    if (old != nullptr && is_unchanged(*old, spec)) {
      spec = *old;
    } else if (old != nullptr || !is_removal) {
      transaction.changes.push_back({spec.name});
    }
  }
  transaction.release = std::move(release);
  return transaction;
}

}  // namespace

Transaction plan_update(const Journal& journal, const Release& release) {
  const Release& installed = journal.installed();
  Release whole = release;
  for (ComponentSpec& spec : whole.components) {
    if (const auto complete = kind_of(spec).complete) complete(spec, installed);
  }
  for (const ComponentSpec& old : installed.components) {
    const ComponentSpec* successor = release.find(old.name);
    // A device has one root, one pair of partitions and one kernel, whatever they are called.
    if (successor == nullptr && kind_of(old).stage >= Stage::Root) successor = release.find_kind(old.kind);
    if (successor == nullptr) {
      whole.components.push_back(old);
    } else if (successor->kind != old.kind || successor->name != old.name) {
      throw Error(
          ErrorCode::DoesNotFit,
          format_text("the device has '{}' as its {}; keep that name and kind together", old.name, old.kind));
    }
  }
  return transaction_for(journal, std::move(whole));
}

Transaction plan_fitting_update(const Journal& journal, Release release,
                                const std::function<Components(Transaction&)>& make_components,
                                Progress& progress) {
  Transaction planned = plan_update(journal, release);
  for (const auto& component : make_components(planned)) {
    const auto offered = std::ranges::find(release.components, component->spec().name, &ComponentSpec::name);
    ComponentSpec larger = *offered;
    if (component->kind().fall_back == nullptr || !component->kind().fall_back(larger)) continue;
    try {
      component->check();
    } catch (const Error&) {
      progress.say(
          format_text("the increment of '{}' does not fit, so its full image is taken", larger.name));
      *offered = std::move(larger);
    }
  }
  return plan_update(journal, release);
}

std::vector<std::pair<Component*, Payload>> missing_payloads(const Components& components, const Store& store,
                                                             const Source* source) {
  std::vector<std::pair<Component*, Payload>> missing;
  for (const auto& component : components) {
    for (const Payload& payload : payloads_of(*component)) {
      if (!store.holds(payload)) missing.emplace_back(component.get(), payload);
    }
    if (const Payload* payload = awaited_payload_of(*component))
      missing.emplace_back(component.get(), *payload);
  }
  if (source != nullptr)
    std::ranges::stable_sort(missing, {}, [&](const auto& each) { return source->position_of(each.second); });
  return missing;
}

Transaction plan_upkeep(const Journal& journal) {
  Transaction transaction;
  transaction.release = journal.installed();
  for (const ComponentSpec& spec : transaction.release.components) transaction.changes.push_back({spec.name});
  return transaction;
}

Expected<Transaction> plan_rollback(const Journal& journal, Release release) {
  try {
    require_features(release.required_features, supported_features());
  } catch (const Error& error) {
    throw error.within("release " + release.version);
  }
  for (const ComponentSpec& spec : journal.installed().components) {
    if (release.find(spec.name) != nullptr) continue;
    if (!kind_of(spec).is_removable) {
      return Error(
          ErrorCode::NoEarlierRelease,
          format_text(
              "release {} had no '{}', so there is nothing to go back to; install a release that has one",
              release.version, spec.name));
    }
    release.components.push_back({spec.name, spec.kind});
  }
  Transaction transaction = transaction_for(journal, std::move(release));
  transaction.is_rollback = true;
  return transaction;
}

}  // namespace tally::update
