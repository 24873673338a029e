// toml11 has no limit on nesting, and crashes on a deep file. This pass comes before it.
#pragma once

#include "userspace/base/error.hpp"

namespace tally {

// The parser recurses into each bracket and each part of a key, and would run out of stack.
constexpr size_t kMaxTomlNesting = 64;

// Throws for text that nests too deeply, and for the faults that editors and web pages bring in, which the
// parser's own messages do not name.
void guard_toml(const Path& path, std::string_view text);

}  // namespace tally
