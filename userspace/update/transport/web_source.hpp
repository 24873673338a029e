#pragma once

#include "userspace/files/file_system.hpp"
#include "userspace/update/transport/remote_source.hpp"

namespace tally::update {

// A bundle on any web server. It is one file if the address ends in ".tally", and a directory otherwise.
class WebSource final : public RemoteSource {
 public:
  // With a `cache` file, an unchanged manifest is not downloaded again.
  WebSource(
      ServerLink link, FileSystem& files, Progress& progress, Url url, Path cache = {},
      DownloadWatcher watch = [](const Payload&, uint64_t) {})
      : RemoteSource(std::move(link), std::move(watch)),
        files_(files),
        progress_(progress),
        url_(std::move(url)),
        cache_(std::move(cache)) {}

  // Returns whether the server now has another release than the one that `manifest` last returned. It makes
  // one attempt, through a link that no download is using.
  bool is_superseded(ServerLink link) const;
  // Has the next request ask for the whole manifest, whatever the server once said about its version.
  void distrust_cache() { is_cache_trusted_ = false; }
  // Does the same for the next run too.
  void drop_cache();

  std::string name() const override { return url_.shown(); }
  // The address goes into the journal, which is no place for a password.
  std::string address() const override { return url_.shown() == url_.text() ? url_.text() : ""; }
  Expected<std::string> manifest() override;

 private:
  bool is_one_file() const override { return url_.shown().ends_with(kOneFileSuffix); }
  HttpRequest request_for(const std::string& file) const override {
    return {is_one_file() ? url_ : url_ / file};
  }

  FileSystem& files_;
  Progress& progress_;
  Url url_;
  Path cache_;
  bool is_cache_trusted_ = true;
  std::string last_manifest_;
};

}  // namespace tally::update
