#include "userspace/update/state/chunk_fetcher.hpp"

#include <numeric>

namespace tally::update {
namespace {

// These end a read or a request from within its sink.
struct SeedHasChanged {};
struct NoMoreFrames {};

}  // namespace

Expected<> ChunkFetcher::fetch_index() {
  if (!payload_.nonce.empty() && !download_.key)
    throw Error(ErrorCode::CannotDecrypt,
                "the key to '" + payload_.name + "' is gone; install its bundle again");
  const IndexSummary& summary = payload_.index.value();
  std::string bytes;
  uint64_t most_received = 0;
  const auto attempt = [&]() -> Expected<> {
    if (bytes.size() < summary.size) {
      const auto add = [&](std::string_view piece) {
        download_.checkpoint();
        most_received = std::max<uint64_t>(most_received, bytes.append(piece).size());
      };
      const Ranges rest{{bytes.size(), summary.size - bytes.size()}};
      if (Expected<> fetched = download_.source.fetch(payload_, rest, add); !fetched) return fetched;
    }
    if (bytes.size() < summary.size) throw BadBundle("it is truncated");
    if (digest_of(bytes) == summary.digest) return Done{};
    bytes.clear();
    throw BadBundle("its index of chunks does not match its digest");
  };
  if (Expected<> fetched = fetch_with_retries(download_.source, progress_, payload_, most_received, attempt);
      !fetched)
    return fetched;
  index_ =
      ChunkIndex::parse(payload_.nonce.empty() ? bytes : download_.key->apply(payload_, 0, bytes), payload_);
  places_.resize(index_.chunks.size());
  packed_offset_ = summary.size;
  return Done{};
}

void ChunkFetcher::advance(std::string_view chunk) {
  hasher_.add(chunk);
  offset_ += next().size;
  packed_offset_ += next().frame_size;
  ++next_;
}

uint64_t ChunkFetcher::skip_stored(const Path& file) {
  uint64_t good_bytes = 0;
  std::string pending;
  const auto take = [&](std::string_view piece) {
    std::string_view rest = pending.append(piece);
    while (const auto size = ChunkCodec::first_frame_size(rest)) {
      const auto chunk = is_before(UINT64_MAX) ? codec_.unpack(rest.substr(0, *size), next()) : std::nullopt;
      if (!chunk) throw NoMoreFrames();
      advance(*chunk);
      good_bytes += *size;
      rest.remove_prefix(*size);
    }
    if (rest.size() > 2 * largest_chunk(index_.bits)) throw NoMoreFrames();
    pending.erase(0, pending.size() - rest.size());
  };
  try {
    if (files_.exists(file)) files_.read(file, {}, take);
  } catch (const NoMoreFrames&) {
    return good_bytes;
  } catch (const Error& error) {
    progress_.warn(error.what());
  }
  return good_bytes;
}

void ChunkFetcher::search_seeds() {
  std::vector<uint32_t> by_digest(index_.chunks.size() - next_);
  std::iota(by_digest.begin(), by_digest.end(), static_cast<uint32_t>(next_));
  std::ranges::sort(by_digest, {}, [&](uint32_t chunk) { return index_.chunks[chunk].digest; });
  for (const Path& file : download_.seeds.files) {
    if (missing_bytes(UINT64_MAX) > 0) search(file, by_digest);
  }
  if (!download_.seeds.target.empty()) search_in_place(download_.seeds.target);
}

void ChunkFetcher::search(const Path& file, const std::vector<uint32_t>& by_digest) {
  seeds_.push_back(file);
  const std::string label = "looking for parts of " + download_.component;
  const uint64_t size = files_.size_of(file).value_or(0);
  uint64_t offset = 0;
  const auto digest_at = [&](uint32_t chunk) { return index_.chunks[chunk].digest; };
  bool is_in_checkpoint = false;
  const auto match = [&](std::string_view bytes) {
    is_in_checkpoint = true;
    download_.checkpoint();
    is_in_checkpoint = false;
    const ChunkDigest digest = chunk_digest_of(bytes);
    // A chunk may stand in many places of the payload, which all get the first match.
    for (auto each = std::ranges::lower_bound(by_digest, digest, {}, digest_at);
         each != by_digest.end() && digest_at(*each) == digest && places_[*each].seed == 0; ++each)
      places_[*each] = {static_cast<uint32_t>(seeds_.size()), offset};
    progress_.show(label, offset += bytes.size(), size);
  };
  try {
    cut_into_chunks([&](const Sink& sink) { files_.read(file, {}, sink); }, index_.bits, match);
  } catch (const Error& error) {
    // A seed that cannot be read only makes the download larger.
    if (is_in_checkpoint) throw;
    progress_.warn(error.what());
  }
}

void ChunkFetcher::search_in_place(const Path& file) {
  seeds_.push_back(file);
  uint64_t offset = offset_;
  for (size_t i = next_; i < places_.size(); offset += index_.chunks[i++].size) {
    download_.checkpoint();
    if (places_[i].seed == 0 && read_chunk(file, offset, index_.chunks[i]))
      places_[i] = {static_cast<uint32_t>(seeds_.size()), offset};
  }
}

std::optional<std::string> ChunkFetcher::read_chunk(const Path& file, uint64_t offset, const Chunk& chunk) {
  std::string bytes;
  try {
    files_.read(file, {offset, chunk.size}, [&](std::string_view piece) { bytes += piece; });
  } catch (const Error&) {
    return std::nullopt;
  }
  return chunk_digest_of(bytes) == chunk.digest ? std::optional(std::move(bytes)) : std::nullopt;
}

Ranges ChunkFetcher::missing_ranges(uint64_t end) const {
  Ranges ranges;
  uint64_t offset = offset_;
  uint64_t packed_offset = packed_offset_;
  for (size_t i = next_; i < places_.size() && offset < end; ++i) {
    const Chunk& chunk = index_.chunks[i];
    if (places_[i].seed == 0) {
      if (ranges.empty() || end_of(ranges.back()) != packed_offset) ranges.push_back({packed_offset, 0});
      ranges.back().length += chunk.frame_size;
    }
    offset += chunk.size;
    packed_offset += chunk.frame_size;
  }
  return ranges;
}

uint64_t ChunkFetcher::missing_bytes(uint64_t end) const {
  uint64_t bytes = 0;
  for (const Range range : missing_ranges(end)) bytes += range.length;
  return bytes;
}

// Hands out chunks from the seeds, up to the next missing one. Returns false if a seed no longer has one.
bool ChunkFetcher::send_local(uint64_t end, const ChunkSink& sink) {
  while (is_before(end) && places_[next_].seed != 0) {
    download_.checkpoint();
    const auto chunk = read_chunk(seeds_[places_[next_].seed - 1], places_[next_].offset, next());
    if (!chunk) {
      places_[next_] = {};
      bytes_to_fetch_ += next().frame_size;
      return false;
    }
    sink(*chunk, "");
    advance(*chunk);
  }
  return true;
}

void ChunkFetcher::send_frame(std::string frame, const ChunkSink& sink) {
  if (!payload_.nonce.empty()) frame = download_.key->apply(payload_, packed_offset_, frame);
  const auto chunk =
      chunk_digest_of(frame) == next().frame_digest ? codec_.unpack(frame, next()) : std::nullopt;
  if (!chunk) throw BadBundle("it does not match its digest, from byte " + decimal(packed_offset_) + " on");
  sink(*chunk, frame);
  advance(*chunk);
  progress_.show("fetching " + download_.component, fetched_bytes_ += frame.size(), bytes_to_fetch_);
}

Expected<> ChunkFetcher::send_once(uint64_t end, const ChunkSink& sink) {
  for (;;) {
    send_local(end, sink);
    if (!is_before(end)) return Done{};
    std::string frame;
    const auto take = [&](std::string_view piece) {
      download_.checkpoint();
      while (!piece.empty()) {
        const std::string_view part = piece.substr(0, next().frame_size - frame.size());
        piece.remove_prefix(part.size());
        if (frame.append(part).size() < next().frame_size) return;
        send_frame(std::exchange(frame, ""), sink);
        if (!send_local(end, sink)) throw SeedHasChanged();
      }
    };
    try {
      if (Expected<> fetched = download_.source.fetch(payload_, missing_ranges(end), take); !fetched)
        return fetched;
    } catch (const SeedHasChanged&) {
      continue;
    }
    if (is_before(end)) throw BadBundle("it is truncated");
  }
}

Expected<> ChunkFetcher::send(uint64_t end, const ChunkSink& sink) {
  fetched_bytes_ = 0;
  bytes_to_fetch_ = missing_bytes(end);
  Expected<> fetched = fetch_with_retries(download_.source, progress_, payload_, offset_,
                                          [&] { return send_once(end, sink); });
  if (fetched && end >= payload_.size && hasher_.finish() != payload_.digest)
    throw BadBundle(
        format_text("the chunks of '{}' do not match its digest; bundle it again", payload_.name));
  return fetched;
}

}  // namespace tally::update
