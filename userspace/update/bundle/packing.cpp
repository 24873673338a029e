#include "userspace/update/bundle/packing.hpp"

#include <zstd.h>

#include <thread>

namespace tally::update {
namespace {

constexpr int kCompressionLevel = 9;
// The window is what unpacking needs in memory.
constexpr int kWindowLog = 22;
constexpr size_t kOutputBytes = size_t{256} * 1024;
constexpr uint64_t kSmallestPiece = uint64_t{256} * 1024;
constexpr uint64_t kMostPieces = 128;

size_t checked_zstd(size_t result, const std::string& name) {
  if (ZSTD_isError(result) != 0) throw Error(format_text("'{}': zstd: {}", name, ZSTD_getErrorName(result)));
  return result;
}

void compress(const std::string& name, const Stream& contents, const Sink& sink) {
  const std::unique_ptr<ZSTD_CCtx, decltype(&ZSTD_freeCCtx)> context(ZSTD_createCCtx(), ZSTD_freeCCtx);
  checked_zstd(ZSTD_CCtx_setParameter(context.get(), ZSTD_c_compressionLevel, kCompressionLevel), name);
  checked_zstd(ZSTD_CCtx_setParameter(context.get(), ZSTD_c_windowLog, kWindowLog), name);
  // The result is the same for any number of workers, and a library without threads just refuses.
  ZSTD_CCtx_setParameter(context.get(), ZSTD_c_nbWorkers,
                         static_cast<int>(std::clamp(std::thread::hardware_concurrency(), 1U, 8U)));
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

}  // namespace

Payload pack(FileSystem& files, const std::string& name, const Stream& contents, const Path& directory) {
  Payload payload{name, "", 0, ""};
  Hasher hasher;
  const Stream measured = [&](const Sink& sink) {
    contents([&](std::string_view piece) {
      hasher.add(piece);
      payload.size += piece.size();
      sink(piece);
    });
  };
  const Path temporary = directory / ".packing";
  files.replace(temporary, [&](const Path& file) {
    files.write(
        file, {}, [&](const Sink& sink) { compress(name, measured, sink); }, nullptr);
  });
  payload.digest = hasher.finish();
  describe_packed(files, temporary, payload);
  files.rename(temporary, directory / payload.file_name());
  return payload;
}

void unpack(const Payload& payload, const Stream& packed, const Sink& sink) {
  const std::unique_ptr<ZSTD_DCtx, decltype(&ZSTD_freeDCtx)> context(ZSTD_createDCtx(), ZSTD_freeDCtx);
  checked_zstd(ZSTD_DCtx_setParameter(context.get(), ZSTD_d_windowLogMax, kWindowLog + 1), payload.name);
  std::string buffer(std::min<uint64_t>(kOutputBytes, payload.size + 1), '\0');
  uint64_t size = 0;
  bool is_between_frames = false;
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
