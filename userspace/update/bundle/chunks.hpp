// Cuts a payload into chunks by its contents, so that two versions share all chunks but those that changed.
// docs/formats.md has the rule and the index.
#pragma once

#include <array>

#include "userspace/files/file_system.hpp"
#include "userspace/update/model/release.hpp"

namespace tally::update {

// Chunks have about two to the power of this many bytes, and at most four times that.
using ChunkBits = uint8_t;
constexpr ChunkBits kSmallChunks = 14;
constexpr ChunkBits kLargeChunks = 16;
// These compress best, and suit a payload for which no device has seeds.
constexpr ChunkBits kHugeChunks = 20;

constexpr size_t largest_chunk(ChunkBits bits) {
  return size_t{4} << bits;
}
// Returns `wanted`, or more for a payload so large that its index would be.
ChunkBits chunk_bits_for(uint64_t size, ChunkBits wanted);
// Sends each chunk of the stream to `sink`, as one piece.
void cut_into_chunks(const Stream& stream, ChunkBits bits, const Sink& sink);

// This is the start of a SHA-256 digest. The whole payload's digest is checked as well.
using ChunkDigest = std::array<char, 12>;
ChunkDigest chunk_digest_of(std::string_view bytes);

struct Chunk {
  uint32_t size;
  // These two describe its zstd frame, before any encryption.
  uint32_t frame_size;
  ChunkDigest frame_digest;
  ChunkDigest digest;
};

// To zstd, it is a frame to skip, so a device that knows nothing of chunks unpacks the file as any other.
struct ChunkIndex {
  ChunkBits bits = kLargeChunks;
  std::vector<Chunk> chunks = {};

  // Throws if the index would be too large for a device.
  std::string serialize() const;
  // Throws unless the chunks add up to the payload's sizes.
  static ChunkIndex parse(std::string_view bytes, const Payload& payload);
};

}  // namespace tally::update
