#include "userspace/update/engine/every_boot.hpp"

#include "userspace/update/engine/engine.hpp"
#include "userspace/update/kinds/kinds.hpp"
#include "userspace/update/state/journal_file.hpp"

namespace tally::update {
namespace {

bool runs_new_release(Device& device, Journal& journal) {
  Transaction& open = *journal.transaction;
  // A power cut early in a revert can still lead into the new root, for one boot.
  const bool is_given_up = open.phase == Phase::Reverting && !changes_stage(open, Stage::Root);
  if (open.phase < Phase::Launching || is_given_up) return false;
  Store store(device.files, device.progress, device.settings.state_directory);
  return are_all_live(make_components(device, store, journal, open, nullptr));
}

// A new root runs its programs even while another component still waits for its reboot.
bool runs_new_root(Device& device, Journal& journal) {
  Store store(device.files, device.progress, device.settings.state_directory);
  return std::ranges::any_of(
      make_components(device, store, journal, *journal.transaction, nullptr), [](const auto& component) {
        return component->kind().stage == Stage::Root && component->template as<Bootable>()->is_live();
      });
}

}  // namespace

DataVerdict match_data(Device& device, bool may_reboot,
                       const std::function<std::shared_ptr<void>()>& lock_state) {
  Journal journal = JournalFile(device.files, device.settings.state_directory).read();
  Checkpoints checkpoints(device.settings, device.system, device.files);
  if (!journal.transaction || journal.transaction->phase < Phase::Launching ||
      !checkpoints.applies_to(*journal.transaction))
    return DataVerdict::GoOn;
  const Transaction& open = *journal.transaction;
  const bool is_new = runs_new_release(device, journal) || runs_new_root(device, journal);
  std::string fault;
  // One failed write must not decide.
  for (int tries = 0; tries < 2 && open.phase != Phase::Finalizing; ++tries) {
    try {
      is_new ? checkpoints.take(open) : checkpoints.restore(open);
      return DataVerdict::GoOn;
    } catch (const std::exception& error) {
      fault = error.what();
    }
  }
  if (fault.empty() && is_new) return DataVerdict::GoOn;
  if (!fault.empty() && !is_new) throw Error("the data cannot be put back: " + fault);

  // Either the new release has no checkpoint, or the old one has booted after the commit. Neither may start.
  const std::shared_ptr<void> lock = lock_state();
  Engine engine(device, {.may_reboot = may_reboot});
  const RunResult result =
      is_new ? engine.revert(ReleaseResult::Failed, "no checkpoint: " + fault) : engine.resume();
  return result.value() == Outcome::Rebooting ? DataVerdict::Rebooting : DataVerdict::GoOn;
}

const Release& running_release(Device& device, const Journal& journal) {
  const auto found = std::find_if(journal.kept.begin(), journal.kept.end(), [&](const Release& release) {
    return std::ranges::all_of(release.components, [&](const ComponentSpec& spec) {
      const ComponentKind* kind = find_kind(spec.kind);
      return kind == nullptr || kind->is_running == nullptr || kind->is_running(device, spec);
    });
  });
  return found == journal.kept.end() ? journal.installed() : *found;
}

void start_services(Device& device) {
  Journal journal = JournalFile(device.files, device.settings.state_directory).read();
  Strings faults;
  const auto attempt = [&](const auto& step) {
    // One failed write must not leave the files of another release in place.
    for (int tries = 2; tries > 0; --tries) {
      try {
        return step();
      } catch (const Error& error) {
        if (tries == 1) faults.emplace_back(error.what());
      }
    }
  };
  const Release* running = &journal.installed();
  attempt([&] {
    running = journal.transaction && runs_new_release(device, journal) ? &journal.transaction->release
                                                                       : &running_release(device, journal);
  });
  // The newest release names every component, also those that have been removed.
  const auto& components =
      (journal.transaction ? journal.transaction->release : journal.installed()).components;
  // A service starts after the files that it reads are in place.
  for (auto spec = components.rbegin(); spec != components.rend(); ++spec) {
    const ComponentKind* kind = find_kind(spec->kind);
    if (kind != nullptr && kind->start_at_boot != nullptr && is_allowed(*kind, device.settings))
      attempt([&] { kind->start_at_boot(device, journal, *running, spec->name); });
  }
  if (!faults.empty()) throw Error(join(faults, "; "));
}

Strings find_drift(Device& device, const Journal& journal) {
  Strings drift;
  for (const ComponentKind* kind : component_kinds()) {
    if (journal.transaction || kind->find_drift == nullptr) continue;
    for (std::string& warning : kind->find_drift(device, journal)) drift.push_back(std::move(warning));
  }
  return drift;
}

}  // namespace tally::update
