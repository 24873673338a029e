#include "userspace/update/kinds/roles.hpp"

#include "userspace/update/kinds/kinds.hpp"

namespace tally::update {

std::vector<Payload> payloads_of(Component& component) {
  const auto* seeded = component.as<Seeded>();
  return seeded != nullptr ? seeded->payloads() : component.spec().files;
}

Seeds seeds_of(Component& component) {
  auto* seeded = component.as<Seeded>();
  return seeded != nullptr ? seeded->seeds() : Seeds();
}

const Payload* awaited_payload_of(Component& component) {
  const auto* streamed = component.as<Streamed>();
  return streamed != nullptr ? streamed->awaited_payload() : nullptr;
}

Bootable* awaiting_reboot(Component& component) {
  return reboot_need_of(component) == RebootNeed::None ? nullptr : &dynamic_cast<Bootable&>(component);
}

bool are_all_live(const Components& components) {
  return std::ranges::all_of(components, [](const auto& component) {
    Bootable* bootable = awaiting_reboot(*component);
    return bootable == nullptr || bootable->is_live();
  });
}

}  // namespace tally::update
