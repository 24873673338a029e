#pragma once

#include <map>
#include <set>

#include "userspace/update/state/chunk_fetcher.hpp"

namespace tally::update {

// The packed payloads on the device: those of the kept releases, and those of the one that is coming in.
// One that was decrypted, or put together from chunks, has other bytes than the bundle's file, and unpacks to
// the same. A `label` names the work for the progress bar, and an empty one shows none.
class Store {
 public:
  Store(FileSystem& files, Progress& progress, const Path& state_directory);

  const Path& directory() const { return directory_; }
  bool holds(const Payload& payload) const {
    return files_.exists(path_of(payload)) || files_.exists(assembled_path_of(payload));
  }
  // Removes the payload if it no longer matches its digests, so that it is fetched again.
  void drop_if_damaged(const Payload& payload);
  // Returns the room that the payload still needs here.
  uint64_t bytes_to_store(const Payload& payload) const;

  // These three return an error if the source stays unreachable, and throw for any other failure.
  // Downloads the payload, and keeps what is good of an earlier attempt.
  Expected<> fetch(const Download& download);
  // Sends the unpacked contents of a payload with an index to `sink`, and stores nothing. They have the
  // payload's digest if this succeeds.
  Expected<> fetch_into(const Download& download, const Sink& sink);
  // Returns how much a download from a server would take.
  Expected<uint64_t> bytes_to_download(const Download& download);

  // What bypasses the store may leave its first bytes here, until the transaction ends.
  void save_head(const Payload& payload, std::string_view head);
  std::string head_of(const Payload& payload) const;

  // Returns the unpacked contents, whose digest the reader has to check. The payload must outlive the stream.
  Stream contents(const Payload& payload, const std::string& label) const;
  // Returns the verified contents of a payload of at most 64 KiB.
  std::string text(const Payload& payload) const;
  // Unpacks the payload to `path`. The file never exists in part, and is durable and has been read back when
  // this returns.
  void unpack_to(const Payload& payload, const Path& path, const std::string& label,
                 uint32_t permissions = 0600);
  // Returns whether the file exists, can be read, and has that digest. It hashes no file twice.
  bool is_intact(const Path& file, const std::string& digest);

  // Verity and decryption need the signed manifest of the release, also if the transaction is resumed.
  // This keeps the text in memory, and changes nothing on the disk.
  void hold_manifest(const std::string& digest, std::string text) { manifests_[digest] = std::move(text); }
  void save_manifest(const std::string& digest);
  std::optional<std::string> manifest_of(const std::string& digest) const;

  // Removes every payload, whole or partial, whose file name is not among these.
  void keep_only(const std::set<std::string>& file_names);

 private:
  Path path_of(const Payload& payload) const { return directory_ / payload.file_name(); }
  Path assembled_path_of(const Payload& payload) const { return path_of(payload) += ".assembled"; }
  static Path part_of(Path file) { return file += ".part"; }
  uint64_t good_bytes(const Path& file, const Payload& payload) const;
  Expected<> copy(const Download& download);
  Expected<> assemble(const Download& download);
  void derive_rest(const Download& download, ChunkFetcher& fetcher, const Path& file);

  FileSystem& files_;
  Progress& progress_;
  Path directory_;
  std::map<Path, std::string> known_digests_;
  std::map<std::string, std::string> manifests_;
};

}  // namespace tally::update
