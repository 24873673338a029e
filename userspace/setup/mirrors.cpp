#include "userspace/setup/mirrors.hpp"

#include "userspace/esp/mirrors/mirrors.hpp"

namespace tally {
namespace {

// Another ESP than this machine's has no mirrors here.
bool may_have_mirrors(const Target& target) {
  return !target.root && !target.esp_path && !target.dry_run;
}

}  // namespace

Path mirror_list_path(const Target& target) {
  return target.config_directory() / "mirrors";
}

std::vector<MirrorState> read_mirror_states(const Target& target) {
  const auto list = MirrorList::read(mirror_list_path(target));
  if (!list) return {};
  BootPartitions partitions = target.partitions();
  const Path& root = partitions[Partition::Esp].root();
  const std::set<std::string> behind = mirrors_behind(root);
  const std::string own = lower_case(gpt_partition_at(root).value_or(GptPartition()).uuid);
  std::vector<MirrorState> states;
  for (const std::string& uuid : list->esps) {
    MirrorState state{uuid, device_of_partition(uuid), MirrorState::Kind::InStep};
    if (behind.contains(uuid)) state.kind = MirrorState::Kind::Behind;
    if (!state.device) state.kind = MirrorState::Kind::Missing;
    if (uuid == own) state.kind = MirrorState::Kind::InUse;
    states.push_back(std::move(state));
  }
  return states;
}

Mirrors open_mirrors(const Target& target, WriteContext& context) {
  if (!may_have_mirrors(target))
    throw Error(ErrorCode::Usage, "mirrors work only on the running system's own ESP");
  const Path& root = context.partitions[Partition::Esp].root();
  auto own = gpt_partition_at(root);
  if (!own) throw Error(ErrorCode::BadLayout, root.string() + " is not on a partition of a disk with a GPT");
  const bool has_options = target.boot_options(context.partitions, context.variables).has_value();
  return {context.partitions, std::move(*own),
          context.variables,  has_options ? Mirrors::BootOrder::HasEachMirror : Mirrors::BootOrder::LeftAlone,
          mount_esp,          context.changes};
}

void with_mirrors(const Target& target, WriteContext& context, const std::function<void()>& action) {
  const auto attempt = [&](const std::function<void(Mirrors, const MirrorList&)>& step) {
    try {
      const auto list = may_have_mirrors(target) ? MirrorList::read(mirror_list_path(target)) : std::nullopt;
      if (list) step(open_mirrors(target, context), *list);
    } catch (const std::exception& error) {
      context.changes.warnings.push_back(format_text("the mirrors are not in step: {}", error.what()));
    }
  };
  attempt([](Mirrors mirrors, const MirrorList& list) { mirrors.catch_up(list); });
  action();
  attempt([](Mirrors mirrors, const MirrorList& list) { mirrors.spread(list, Mirrors::Copy::Careful); });
}

}  // namespace tally
