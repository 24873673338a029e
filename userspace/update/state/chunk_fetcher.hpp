// Puts a payload together from the chunks that the device has, and from those that it has to download.
#pragma once

#include "userspace/update/bundle/packing.hpp"
#include "userspace/update/transport/source.hpp"

namespace tally::update {

// Where the device may hold parts of a payload. Nothing in them is trusted.
struct Seeds {
  std::vector<Path> files = {};
  // The payload is written over this one, so only a chunk in its own place is of use.
  Path target = {};
  // If this is set, it turns a file with the payload's first `derived_from` bytes into the whole payload.
  std::function<void(const Path&)> derive = nullptr;
  uint64_t derived_from = 0;
};

// All that it refers to outlives the download.
struct Download {
  Source& source;
  const Payload& payload;
  // This names the component for the progress bar.
  std::string component;
  Seeds seeds = {};
  std::optional<ContentKey> key = std::nullopt;
  // This is called often, and may throw to stop the download.
  std::function<void()> checkpoint = [] {};
};

// It hands out the chunks in order, and each only after it has checked it. Methods return an error if the
// source stays unreachable, and throw for any other failure.
class ChunkFetcher {
 public:
  // The frame is empty for a chunk from a seed.
  using ChunkSink = std::function<void(std::string_view chunk, std::string_view frame)>;

  ChunkFetcher(FileSystem& files, Progress& progress, const Download& download)
      : files_(files), progress_(progress), download_(download), payload_(download.payload) {}

  // This comes first.
  Expected<> fetch_index();
  // Passes over the chunks whose frames begin that file, and returns how many bytes those take.
  uint64_t skip_stored(const Path& file);
  void search_seeds();
  // Looks for each missing chunk at its own offset in that file.
  void search_in_place(const Path& file);

  // Returns how much has to be downloaded for the chunks that begin before that offset.
  uint64_t missing_bytes(uint64_t end) const;
  // Hands out the chunks that begin before that offset. After the last one, it checks the payload's digest.
  Expected<> send(uint64_t end, const ChunkSink& sink);
  // Returns the size of all chunks so far.
  uint64_t offset() const { return offset_; }

 private:
  struct Place {
    // This counts from one, and is zero for a chunk that the device lacks.
    uint32_t seed = 0;
    uint64_t offset = 0;
  };

  bool is_before(uint64_t end) const { return offset_ < std::min(end, payload_.size); }
  const Chunk& next() const { return index_.chunks[next_]; }
  void advance(std::string_view chunk);
  void search(const Path& file, const std::vector<uint32_t>& by_digest);
  std::optional<std::string> read_chunk(const Path& file, uint64_t offset, const Chunk& chunk);
  Ranges missing_ranges(uint64_t end) const;
  bool send_local(uint64_t end, const ChunkSink& sink);
  void send_frame(std::string frame, const ChunkSink& sink);
  Expected<> send_once(uint64_t end, const ChunkSink& sink);

  FileSystem& files_;
  Progress& progress_;
  const Download& download_;
  const Payload& payload_;
  ChunkCodec codec_;
  ChunkIndex index_;
  std::vector<Path> seeds_;
  std::vector<Place> places_;
  // These say where the next chunk stands: in the index, in the payload, and in the packed file.
  size_t next_ = 0;
  uint64_t offset_ = 0;
  uint64_t packed_offset_ = 0;
  Hasher hasher_;
  // These are for the progress bar.
  uint64_t fetched_bytes_ = 0;
  uint64_t bytes_to_fetch_ = 0;
};

}  // namespace tally::update
