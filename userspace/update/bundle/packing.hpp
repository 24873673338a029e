// Payloads: zstd frames, with the digests that guard them.
#pragma once

#include "userspace/update/bundle/chunks.hpp"
#include "userspace/update/bundle/content_key.hpp"

struct ZSTD_CCtx_s;
struct ZSTD_DCtx_s;

namespace tally::update {

// Compresses the contents into a new file in `directory`, and returns its description.
Payload pack(FileSystem& files, const std::string& name, const Stream& contents, const Path& directory);
// Does the same with an index, and with a frame for each chunk. With a key, it encrypts the file.
Payload pack_in_chunks(FileSystem& files, const std::string& name, const Stream& contents,
                       const Path& directory, ChunkBits bits, const std::optional<ContentKey>& key);

// Turns one chunk into its frame, and back.
class ChunkCodec {
 public:
  ChunkCodec();

  std::string pack(std::string_view chunk, int level);
  // Returns nothing unless the frame holds that chunk.
  std::optional<std::string> unpack(std::string_view frame, const Chunk& chunk);
  // Returns the size of the frame with which the bytes begin, or nothing if that is not whole.
  static std::optional<size_t> first_frame_size(std::string_view bytes);

 private:
  std::unique_ptr<ZSTD_CCtx_s, size_t (*)(ZSTD_CCtx_s*)> packer_;
  std::unique_ptr<ZSTD_DCtx_s, size_t (*)(ZSTD_DCtx_s*)> unpacker_;
};

// Sends the unpacked contents to `sink`. It throws if they have another size than the declared one, and never
// sends more. It does not check the digest.
void unpack(const Payload& payload, const Stream& packed, const Sink& sink);

using BadBundle = ErrorWith<ErrorCode::BadBundle>;

// Throws BadBundle unless the stream is the payload's whole packed file.
void verify_packed(const Payload& payload, const Stream& packed);

// Follows a packed file as it arrives, and throws BadBundle at the end of the first wrong piece.
class PieceChecker {
 public:
  explicit PieceChecker(const Payload& payload, uint64_t verified = 0)
      : payload_(payload), verified_(verified), position_(verified) {}

  void add(std::string_view bytes);
  uint64_t verified() const { return verified_; }
  bool is_complete() const { return verified_ == payload_.packed_size; }

 private:
  const Payload& payload_;
  Hasher hasher_;
  uint64_t verified_;
  uint64_t position_;
};

}  // namespace tally::update
