#pragma once

#include "userspace/host/target.hpp"

namespace tally {

enum class Exit {
  Success = 0,
  Failure = 1,
  Usage = 2,
  Undecided = 3,  // only of a unit, which stays up on purpose without a good verdict
  Finished = 4,   // only of a unit that systemd would otherwise start again
};

using UsageError = ErrorWith<ErrorCode::Usage>;

enum class Format { Text, ShortJson, PrettyJson };

// The flags that every verb takes.
struct Options : Target {
  Format format = Format::Text;
  bool quiet = false;
};

}  // namespace tally
