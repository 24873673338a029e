#pragma once

#include "userspace/update/root/agent.hpp"

namespace tally::update {

using Tell = std::function<void(const std::string&)>;

// Puts the root in the place of the data partition, which the initramfs has mounted at `data`.
AgentResult mount_root(const Path& data, const Path& state_directory, const Tell& tell);

}  // namespace tally::update
