#include "userspace/update/components/component.hpp"

namespace tally::update {
namespace {

std::unique_ptr<Component> make_component(Job job) {
  switch (job.spec.kind) {
    case Kind::Module: return make_module(std::move(job));
    case Kind::Service: return make_service(std::move(job));
    case Kind::Rootfs: return make_rootfs(std::move(job));
    case Kind::Partition: return make_partition(std::move(job));
    case Kind::Entry: return make_entry(std::move(job));
  }
  __builtin_unreachable();
}

}  // namespace

int64_t Component::unpacked_bytes() const {
  uint64_t bytes = 0;
  for (const Payload& file : spec().files) bytes += file.size;
  return static_cast<int64_t>(bytes);
}

Components make_components(Device& device, Store& store, const Journal& journal, Transaction& transaction,
                           const std::function<void()>& save) {
  Components components;
  for (Change& change : transaction.changes)
    components.push_back(make_component(
        {device, store, journal, transaction, *transaction.release.find(change.name), change, save}));
  return components;
}

bool needs_reboot(const Transaction& transaction) {
  return std::any_of(transaction.changes.begin(), transaction.changes.end(), [&](const Change& change) {
    return transaction.release.find(change.name)->kind >= Kind::Rootfs ||
           change.marks.contains(Mark::NeedsHostReboot);
  });
}

bool have_arrived(const Components& components) {
  return std::all_of(components.begin(), components.end(), [](const auto& component) {
    return component->reboot_need() == RebootNeed::None || component->is_live();
  });
}

}  // namespace tally::update
