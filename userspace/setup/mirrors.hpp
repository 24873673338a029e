#pragma once

#include "userspace/esp/mirrors/mirrors.hpp"
#include "userspace/host/target.hpp"
#include "userspace/setup/write_context.hpp"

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

// Throws unless the target is the running system's own ESP.
Mirrors open_mirrors(const Target& target, WriteContext& context);
// Runs an action that changes the ESP, and brings the mirrors in step. A mirror's failure is only a warning.
void with_mirrors(const Target& target, WriteContext& context, const std::function<void()>& action);

}  // namespace tally
