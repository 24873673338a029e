#pragma once

#include <set>

#include "userspace/update/progress.hpp"
#include "userspace/update/source.hpp"

namespace tally::update {

// The packed payloads on the device: of the kept releases, and of the one that is coming in.
class Store {
 public:
  Store(FileSystem& files, Progress& progress, const Path& state_directory);

  const Path& directory() const { return directory_; }
  bool holds(const Payload& payload) const { return files_.exists(path_of(payload)); }
  // Drops a payload that has rotted, so that it is fetched again.
  void check(const Payload& payload);
  uint64_t bytes_to_fetch(const Payload& payload) const;
  // Keeps the good pieces of an earlier attempt.
  void fetch(Source& source, const Payload& payload, const std::string& label);

  // It refers to the payload. The digest is for the reader to check.
  Stream contents(const Payload& payload, const std::string& label) const;
  // Of a small one.
  std::string text(const Payload& payload) const;
  // When it returns, the file is durable and has been read back. It never exists in part.
  void place(const Payload& payload, const Path& path, const std::string& label) const;

  void keep_only(const std::set<std::string>& file_names);

 private:
  Path path_of(const Payload& payload) const { return directory_ / payload.file_name(); }
  Path part_of(const Payload& payload) const { return path_of(payload) += ".part"; }
  uint64_t good_bytes(const Path& file, const Payload& payload) const;

  FileSystem& files_;
  Progress& progress_;
  Path directory_;
};

}  // namespace tally::update
