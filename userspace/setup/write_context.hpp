#pragma once

#include "userspace/host/target.hpp"

namespace tally {

struct WriteContext {
  BootPartitions partitions;
  SystemVariables variables;
  Changes changes;
};

}  // namespace tally
