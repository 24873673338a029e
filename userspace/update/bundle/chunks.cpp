#include "userspace/update/bundle/chunks.hpp"

#include "shared/bytes.hpp"
#include "userspace/update/bundle/crypto.hpp"
#include "userspace/update/model/manifest.hpp"

namespace tally::update {
namespace {

constexpr uint64_t kWantedChunks = 65536;
// A zstd frame begins with these four bytes, in this order.
constexpr uint32_t kFrameStart = 0x28B52FFD;

constexpr uint32_t kSkippableFrame = 0x184D2A5B;
constexpr size_t kFrameHeaderBytes = 8;
constexpr std::string_view kIndexName = "tallyboot-chunks";
constexpr char kIndexVersion = 1;
constexpr size_t kIndexHeaderBytes = kFrameHeaderBytes + kIndexName.size() + 2;
constexpr size_t kIndexEntryBytes = 2 * sizeof(uint32_t) + 2 * sizeof(ChunkDigest);

// These are the first outputs of SplitMix64, from a state of zero.
constexpr std::array<uint64_t, 256> kGear = [] {
  std::array<uint64_t, 256> table{};
  uint64_t state = 0;
  for (uint64_t& value : table) {
    value = state += 0x9E3779B97F4A7C15;
    value = (value ^ (value >> 30)) * 0xBF58476D1CE4E5B9;
    value = (value ^ (value >> 27)) * 0x94D049BB133111EB;
    value ^= value >> 31;
  }
  return table;
}();

// Returns the size of the first chunk. A cut before each zstd frame falls between the files of a squashfs
// image, so that a changed file takes none of its neighbours with it.
size_t find_cut(std::string_view bytes, ChunkBits bits) {
  const size_t limit = std::min(bytes.size(), largest_chunk(bits));
  const size_t least_before_frame = size_t{1} << (bits - 6);
  const size_t least = size_t{1} << (bits - 2);
  const uint64_t threshold = UINT64_MAX >> bits;
  uint64_t hash = 0;
  uint32_t last_four = 0;
  for (size_t at = least_before_frame; at < limit; ++at) {
    const auto byte = static_cast<uint8_t>(bytes[at]);
    hash = (hash << 1) + kGear[byte];
    last_four = last_four << 8 | byte;
    if (last_four == kFrameStart) return at - 3;
    if (hash <= threshold && at >= least) return at + 1;
  }
  return limit;
}

}  // namespace

ChunkBits chunk_bits_for(uint64_t size, ChunkBits wanted) {
  while (wanted < kHugeChunks && size >> wanted > kWantedChunks) ++wanted;
  return wanted;
}

void cut_into_chunks(const Stream& stream, ChunkBits bits, const Sink& sink) {
  std::string pending;
  const auto cut_down_to = [&](size_t most) {
    std::string_view rest = pending;
    while (rest.size() > most) {
      const size_t size = find_cut(rest, bits);
      sink(rest.substr(0, size));
      rest.remove_prefix(size);
    }
    pending.erase(0, pending.size() - rest.size());
  };
  stream([&](std::string_view piece) {
    pending += piece;
    if (pending.size() >= 2 * largest_chunk(bits)) cut_down_to(largest_chunk(bits));
  });
  cut_down_to(0);
}

ChunkDigest chunk_digest_of(std::string_view bytes) {
  ChunkDigest digest{};
  binary_digest_of(bytes).copy(digest.data(), digest.size());
  return digest;
}

std::string ChunkIndex::serialize() const {
  const size_t size = kIndexHeaderBytes + chunks.size() * kIndexEntryBytes;
  ensure(size <= kMaxIndexBytes, "it has more than a million chunks; split it");
  std::string bytes =
      number_bytes(kSkippableFrame) + number_bytes(static_cast<uint32_t>(size - kFrameHeaderBytes));
  bytes.append(kIndexName).append({kIndexVersion, static_cast<char>(bits)});
  for (const Chunk& chunk : chunks) {
    bytes += number_bytes(chunk.size) + number_bytes(chunk.frame_size);
    bytes.append(chunk.frame_digest.data(), sizeof(ChunkDigest))
        .append(chunk.digest.data(), sizeof(ChunkDigest));
  }
  return bytes;
}

ChunkIndex ChunkIndex::parse(std::string_view bytes, const Payload& payload) {
  const auto expect = [&](bool condition) {
    if (!condition) throw Error(ErrorCode::BadBundle, "its index of chunks makes no sense");
  };
  expect(bytes.size() >= kIndexHeaderBytes && bytes.substr(kFrameHeaderBytes).starts_with(kIndexName));
  if (bytes[kIndexHeaderBytes - 2] != kIndexVersion)
    throw NewerFormat("its index of chunks is newer than this tallyupdate; upgrade first");
  ChunkIndex index{static_cast<ChunkBits>(bytes[kIndexHeaderBytes - 1])};
  expect(index.bits >= kSmallChunks && index.bits <= kHugeChunks &&
         (bytes.size() - kIndexHeaderBytes) % kIndexEntryBytes == 0);
  index.chunks.reserve(bytes.size() / kIndexEntryBytes);
  uint64_t size = 0;
  uint64_t packed_size = bytes.size();
  for (size_t at = kIndexHeaderBytes; at < bytes.size(); at += kIndexEntryBytes) {
    Chunk chunk{read_number<uint32_t>(bytes, at), read_number<uint32_t>(bytes, at + 4), {}, {}};
    bytes.copy(chunk.frame_digest.data(), sizeof(ChunkDigest), at + 8);
    bytes.copy(chunk.digest.data(), sizeof(ChunkDigest), at + 8 + sizeof(ChunkDigest));
    expect(chunk.size > 0 && chunk.size <= largest_chunk(index.bits) && chunk.frame_size > 0 &&
           chunk.frame_size <= 2 * largest_chunk(index.bits));
    size += chunk.size;
    packed_size += chunk.frame_size;
    index.chunks.push_back(chunk);
  }
  expect(size == payload.size && packed_size == payload.packed_size);
  return index;
}

}  // namespace tally::update
