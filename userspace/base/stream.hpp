#pragma once

#include <cstdint>
#include <functional>
#include <string_view>

namespace tally {

// Data of any size passes through these in pieces.
using Sink = std::function<void(std::string_view)>;
using Stream = std::function<void(const Sink&)>;

// Returns a stream of `bytes`, which must outlive it.
inline Stream stream_of(std::string_view bytes) {
  return [bytes](const Sink& sink) { sink(bytes); };
}

// A part of a file. It ends early at the end of the file.
struct Range {
  uint64_t offset = 0;
  uint64_t length = UINT64_MAX;
};

}  // namespace tally
