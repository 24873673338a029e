#include "userspace/update/bundle/packing.hpp"

#include <zstd.h>

#include <deque>
#include <future>
#include <thread>

#include "userspace/files/scratch.hpp"

namespace tally::update {
namespace {

constexpr int kCompressionLevel = 9;
// The window is what unpacking needs in memory.
constexpr int kWindowLog = 22;
constexpr size_t kOutputBytes = size_t{256} * 1024;
constexpr uint64_t kSmallestPiece = uint64_t{256} * 1024;
constexpr uint64_t kMostPieces = 128;
constexpr size_t kBatchBytes = size_t{4} * 1024 * 1024;

unsigned packing_threads() {
  return std::clamp(std::thread::hardware_concurrency(), 1U, 8U);
}

size_t checked_zstd(size_t result, const std::string& name) {
  if (ZSTD_isError(result) != 0) throw Error(format_text("'{}': zstd: {}", name, ZSTD_getErrorName(result)));
  return result;
}

void compress(const std::string& name, const Stream& contents, const Sink& sink) {
  const std::unique_ptr<ZSTD_CCtx, decltype(&ZSTD_freeCCtx)> context(ZSTD_createCCtx(), ZSTD_freeCCtx);
  checked_zstd(ZSTD_CCtx_setParameter(context.get(), ZSTD_c_compressionLevel, kCompressionLevel), name);
  checked_zstd(ZSTD_CCtx_setParameter(context.get(), ZSTD_c_windowLog, kWindowLog), name);
  // The result is the same for any number of workers, and a library without threads just refuses.
  ZSTD_CCtx_setParameter(context.get(), ZSTD_c_nbWorkers, static_cast<int>(packing_threads()));
  std::string buffer(kOutputBytes, '\0');
  const auto feed = [&](std::string_view piece, ZSTD_EndDirective directive) {
    ZSTD_inBuffer input{piece.data(), piece.size(), 0};
    size_t waiting = 0;
    do {
      ZSTD_outBuffer output{buffer.data(), buffer.size(), 0};
      waiting = checked_zstd(ZSTD_compressStream2(context.get(), &output, &input, directive), name);
      sink({buffer.data(), output.pos});
    } while (input.pos < input.size || (directive == ZSTD_e_end && waiting > 0));
  };
  contents([&](std::string_view piece) { feed(piece, ZSTD_e_continue); });
  feed("", ZSTD_e_end);
}

void describe_packed(FileSystem& files, const Path& file, Payload& payload) {
  payload.packed_size = files.size_of(file).value_or(0);
  payload.piece_size = kSmallestPiece;
  while (payload.piece_size * kMostPieces < payload.packed_size) payload.piece_size *= 2;
  Hasher whole;
  Hasher piece;
  uint64_t position = 0;
  files.read(file, {}, [&](std::string_view bytes) {
    whole.add(bytes);
    while (!bytes.empty()) {
      const std::string_view part = bytes.substr(0, payload.piece_size - position % payload.piece_size);
      piece.add(part);
      bytes.remove_prefix(part.size());
      position += part.size();
      if (position % payload.piece_size == 0 || position == payload.packed_size)
        payload.pieces.push_back(piece.finish());
    }
  });
  payload.packed_digest = whole.finish();
}

// Returns the contents, which leave their size and their digest in the payload as they pass.
Stream measured(const Stream& contents, Payload& payload) {
  return [&](const Sink& sink) {
    payload.digest = digest_of([&](const Sink& hasher) {
      contents([&](std::string_view piece) {
        hasher(piece);
        payload.size += piece.size();
        sink(piece);
      });
    });
  };
}

void store_packed(FileSystem& files, const Stream& packed, const Path& directory, Payload& payload) {
  const Path temporary = directory / ".packing";
  files.replace(temporary, [&](const Path& file) { files.write(file, {}, packed, nullptr); });
  describe_packed(files, temporary, payload);
  files.rename(temporary, directory / payload.file_name());
}

struct PackedBatch {
  std::vector<Chunk> chunks;
  std::string frames;
};

PackedBatch pack_batch(const Strings& chunks) {
  ChunkCodec codec;
  PackedBatch batch;
  for (const std::string& chunk : chunks) {
    const std::string frame = codec.pack(chunk, kCompressionLevel);
    batch.chunks.push_back({static_cast<uint32_t>(chunk.size()), static_cast<uint32_t>(frame.size()),
                            chunk_digest_of(frame), chunk_digest_of(chunk)});
    batch.frames += frame;
  }
  return batch;
}

// Sends the frames to `sink`, and adds their chunks to the index. It uses all cores.
void compress_chunks(const Stream& contents, ChunkIndex& index, const Sink& sink) {
  std::deque<std::future<PackedBatch>> running;
  Strings batch;
  size_t batch_bytes = 0;
  const auto start_batch = [&](size_t most_running) {
    running.push_back(std::async(std::launch::async, pack_batch, std::exchange(batch, {})));
    batch_bytes = 0;
    for (; running.size() > most_running; running.pop_front()) {
      const PackedBatch packed = running.front().get();
      index.chunks.insert(index.chunks.end(), packed.chunks.begin(), packed.chunks.end());
      sink(packed.frames);
    }
  };
  cut_into_chunks(contents, index.bits, [&](std::string_view chunk) {
    batch.emplace_back(chunk);
    if ((batch_bytes += chunk.size()) >= kBatchBytes) start_batch(packing_threads());
  });
  start_batch(0);
}

}  // namespace

Payload pack(FileSystem& files, const std::string& name, const Stream& contents, const Path& directory) {
  Payload payload{name, "", 0, ""};
  store_packed(
      files, [&](const Sink& sink) { compress(name, measured(contents, payload), sink); }, directory,
      payload);
  return payload;
}

Payload pack_in_chunks(FileSystem& files, const std::string& name, const Stream& contents,
                       const Path& directory, ChunkBits bits, const std::optional<ContentKey>& key) {
  Payload payload{name, "", 0, ""};
  if (key) payload.nonce = to_hex(random_bytes(kNonceBytes));
  // A web server may be serving the directory, so frames that are not yet encrypted stay out of it.
  const Scratch scratch;
  ChunkIndex index{bits};
  files.write(
      scratch / "frames", {},
      [&](const Sink& sink) { compress_chunks(measured(contents, payload), index, sink); }, nullptr);
  const std::string head = key ? key->apply(payload, 0, index.serialize()) : index.serialize();
  payload.index = {static_cast<uint32_t>(head.size()), digest_of(head)};
  const auto packed = [&](const Sink& sink) {
    sink(head);
    uint64_t offset = head.size();
    files.read(scratch / "frames", {}, [&](std::string_view piece) {
      key ? sink(key->apply(payload, std::exchange(offset, offset + piece.size()), piece)) : sink(piece);
    });
  };
  store_packed(files, packed, directory, payload);
  return payload;
}

ChunkCodec::ChunkCodec()
    : packer_(ZSTD_createCCtx(), ZSTD_freeCCtx), unpacker_(ZSTD_createDCtx(), ZSTD_freeDCtx) {}

std::string ChunkCodec::pack(std::string_view chunk, int level) {
  std::string frame(ZSTD_compressBound(chunk.size()), '\0');
  frame.resize(checked_zstd(
      ZSTD_compressCCtx(packer_.get(), frame.data(), frame.size(), chunk.data(), chunk.size(), level),
      "a chunk"));
  return frame;
}

std::optional<std::string> ChunkCodec::unpack(std::string_view frame, const Chunk& chunk) {
  std::string bytes(chunk.size, '\0');
  const size_t size =
      ZSTD_decompressDCtx(unpacker_.get(), bytes.data(), bytes.size(), frame.data(), frame.size());
  return size == chunk.size && chunk_digest_of(bytes) == chunk.digest ? std::optional(std::move(bytes))
                                                                      : std::nullopt;
}

std::optional<size_t> ChunkCodec::first_frame_size(std::string_view bytes) {
  const size_t size = ZSTD_findFrameCompressedSize(bytes.data(), bytes.size());
  return ZSTD_isError(size) != 0 ? std::nullopt : std::optional(size);
}

void unpack(const Payload& payload, const Stream& packed, const Sink& sink) {
  const std::unique_ptr<ZSTD_DCtx, decltype(&ZSTD_freeDCtx)> context(ZSTD_createDCtx(), ZSTD_freeDCtx);
  checked_zstd(ZSTD_DCtx_setParameter(context.get(), ZSTD_d_windowLogMax, kWindowLog + 1), payload.name);
  std::string buffer(std::min<uint64_t>(kOutputBytes, payload.size + 1), '\0');
  uint64_t size = 0;
  // An empty payload that was put together from chunks has no frame at all.
  bool is_between_frames = true;
  packed([&](std::string_view piece) {
    ZSTD_inBuffer input{piece.data(), piece.size(), 0};
    for (bool has_more = false; input.pos < input.size || has_more;) {
      ZSTD_outBuffer output{buffer.data(), buffer.size(), 0};
      is_between_frames =
          checked_zstd(ZSTD_decompressStream(context.get(), &output, &input), payload.name) == 0;
      size += output.pos;
      if (size > payload.size)
        throw BadBundle("'" + payload.name + "' unpacks to more than its declared size");
      sink({buffer.data(), output.pos});
      has_more = output.pos == output.size && !is_between_frames;
    }
  });
  if (size < payload.size || !is_between_frames)
    throw BadBundle("'" + payload.name + "' unpacks to less than its declared size");
}

void verify_packed(const Payload& payload, const Stream& packed) {
  PieceChecker checker(payload);
  packed([&](std::string_view piece) { checker.add(piece); });
  if (!checker.is_complete()) throw BadBundle("it is truncated");
}

void PieceChecker::add(std::string_view bytes) {
  while (!bytes.empty()) {
    if (is_complete()) throw BadBundle("it is longer than the manifest says");
    const uint64_t end = verified_ + std::min(payload_.piece_size, payload_.packed_size - verified_);
    const std::string_view part = bytes.substr(0, end - position_);
    hasher_.add(part);
    bytes.remove_prefix(part.size());
    position_ += part.size();
    if (position_ < end) return;
    if (hasher_.finish() != payload_.pieces.at(verified_ / payload_.piece_size))
      throw BadBundle("it does not match its digest, from byte " + decimal(verified_) + " on");
    verified_ = end;
  }
}

}  // namespace tally::update
