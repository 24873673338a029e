#pragma once

#include "userspace/host/target.hpp"

namespace tally {

struct MirrorState {
  enum class Kind { InUse, InStep, Behind, Missing };

  std::string uuid;
  std::optional<Path> device;
  Kind kind;

  std::string_view word() const {
    constexpr std::array<std::string_view, 4> kWords{"in-use", "in-step", "behind", "missing"};
    return kWords.at(static_cast<size_t>(kind));
  }
};

Path mirror_list_path(const Target& target);
std::vector<MirrorState> read_mirror_states(const Target& target);

}  // namespace tally
