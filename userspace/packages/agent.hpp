// The part that runs in the initramfs, before anything else has written to the root.
#pragma once

#include <functional>

#include "shared/variables.hpp"
#include "userspace/packages/store.hpp"

namespace tally::snapshot {

// The agent leaves this file, below the root, to show that this boot's initramfs can restore.
constexpr const char* kAgentRanMark = "run/tallyboot/restore-agent";

enum class AgentVerdict { GoOn, Reboot };

struct AgentContext {
  // This is null after a kexec, when the variables describe another boot.
  Variables* variables;
  int64_t time;
  std::function<void(const std::string&)> tell;
};

// Restores a snapshot if the loader has fallen back to its entry, if that was asked for, or if dpkg was
// interrupted. The next call finishes one that a power cut or an error has stopped. Where another kernel is
// running than the snapshot's, it first asks for a reboot into that.
AgentVerdict run_agent(Store& store, const AgentContext& context);

}  // namespace tally::snapshot
