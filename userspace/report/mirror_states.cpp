#include "userspace/report/mirror_states.hpp"
#include "userspace/esp/mirrors/mirrors.hpp"

namespace tally {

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

}  // namespace tally
