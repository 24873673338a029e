#include "userspace/update/arrival.hpp"

#include "userspace/update/components/component.hpp"
#include "userspace/update/components/service_units.hpp"
#include "userspace/update/journal_file.hpp"

namespace tally::update {
namespace {

bool runs_new_release(Device& device, Journal& journal) {
  Transaction& open = *journal.transaction;
  // A power cut early in a revert can still lead into the new root, for one boot.
  const bool is_given_up = open.phase == Phase::Reverting && open.change_of(Kind::Rootfs) == nullptr;
  if (open.phase < Phase::Launching || is_given_up) return false;
  Store store(device.files, device.progress, device.settings.state_directory);
  return have_arrived(make_components(device, store, journal, open, nullptr));
}

}  // namespace

void start_services(Device& device) {
  Journal journal = JournalFile(device.files, device.settings.state_directory).read();
  std::string faults;
  const auto attempt = [&](const auto& step) {
    try {
      step();
    } catch (const Error& error) {
      faults += concat({faults.empty() ? "" : "; ", error.what()});
    }
  };
  const Release* running = &journal.installed();
  attempt([&] {
    if (journal.transaction && runs_new_release(device, journal)) running = &journal.transaction->release;
  });
  // An open transaction names every service that is installed, and those that it adds.
  for (const Spec& spec : (journal.transaction ? journal.transaction->release : *running).components) {
    if (spec.kind == Kind::Service)
      attempt([&] { attach_service(device, spec.name, running->find(spec.name), IfAttached::Start); });
  }
  if (!faults.empty()) throw Error(faults);
}

Strings find_drift(Device& device, const Journal& journal) {
  Strings drift;
  if (journal.transaction) return drift;
  const Spec* root = journal.installed().find(Kind::Rootfs);
  if (root != nullptr && root->layers != running_layers(device.files, device.system_root))
    drift.push_back("the running root is not that of release " + journal.installed().version +
                    "; the loader or the initramfs fell back");
  if (!journal.main_slot) return drift;
  try {
    const auto slots = device.open_slots();
    const std::string own = slots->partitions().at(*journal.main_slot);
    if (slots->main() != journal.main_slot)
      drift.push_back("the firmware no longer has " + own + " as the main partition");
    if (slots->current() != journal.main_slot) drift.push_back("this boot did not come from " + own);
  } catch (const Error& error) {
    drift.emplace_back(error.what());
  }
  return drift;
}

}  // namespace tally::update
