// Payloads: zstd frames, with the digests that guard them.
#pragma once

#include "userspace/update/bundle/crypto.hpp"
#include "userspace/update/model/release.hpp"

namespace tally::update {

// Compresses the contents into a new file in `directory`, and returns its description.
Payload pack(FileSystem& files, const std::string& name, const Stream& contents, const Path& directory);

// Sends the unpacked contents to `sink`. It throws if they have another size than the declared one, and never
// sends more. It does not check the digest.
void unpack(const Payload& payload, const Stream& packed, const Sink& sink);

using BadBundle = ErrorWith<ErrorCode::BadBundle>;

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
