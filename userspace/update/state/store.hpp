#pragma once

#include <map>
#include <set>

#include "userspace/update/model/progress.hpp"
#include "userspace/update/transport/source.hpp"

namespace tally::update {

// The packed payloads on the device: those of the kept releases, and those of the one that is coming in.
// A `label` names the work for the progress bar, and an empty one shows none.
class Store {
 public:
  Store(FileSystem& files, Progress& progress, const Path& state_directory);

  const Path& directory() const { return directory_; }
  bool holds(const Payload& payload) const { return files_.exists(path_of(payload)); }
  // Removes the payload if it no longer matches its digests, so that it is fetched again.
  void drop_if_damaged(const Payload& payload);
  uint64_t bytes_to_fetch(const Payload& payload) const;
  // Downloads the payload, and keeps the good pieces of an earlier attempt. Returns an error if the source
  // stays unreachable, and throws for any other failure. `checkpoint` is called often, and may throw too.
  Expected<> fetch(
      Source& source, const Payload& payload, const std::string& label,
      const std::function<void()>& checkpoint = [] {});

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

  // A root with verity needs the signed manifest of its release, also if the transaction is resumed.
  // This keeps the text in memory, and changes nothing on the disk.
  void hold_manifest(const std::string& digest, std::string text) { manifests_[digest] = std::move(text); }
  void save_manifest(const std::string& digest);
  std::optional<std::string> manifest_of(const std::string& digest) const;

  // Removes every payload, whole or partial, whose file name is not among these.
  void keep_only(const std::set<std::string>& file_names);

 private:
  Path path_of(const Payload& payload) const { return directory_ / payload.file_name(); }
  Path part_of(const Payload& payload) const { return path_of(payload) += ".part"; }
  uint64_t good_bytes(const Path& file, const Payload& payload) const;

  FileSystem& files_;
  Progress& progress_;
  Path directory_;
  std::map<Path, std::string> known_digests_;
  std::map<std::string, std::string> manifests_;
};

}  // namespace tally::update
