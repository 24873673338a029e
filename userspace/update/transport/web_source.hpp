#pragma once

#include "userspace/update/transport/server_link.hpp"
#include "userspace/update/transport/source.hpp"

namespace tally::update {

// A bundle's directory on any web server.
class WebSource final : public Source {
 public:
  // With a `cache` file, an unchanged manifest is not downloaded again.
  WebSource(
      ServerLink link, FileSystem& files, Progress& progress, Url url, Path cache = {},
      DownloadWatcher watch = [](const Payload&, uint64_t) {})
      : link_(std::move(link)),
        files_(files),
        progress_(progress),
        url_(std::move(url)),
        cache_(std::move(cache)),
        watch_(std::move(watch)) {}

  // Returns the manifest that `manifest` last returned.
  const std::string& last_manifest() const { return last_manifest_; }
  // Has the next request ask for the whole manifest, whatever the server once said about its version.
  void distrust_cache() { is_cache_trusted_ = false; }
  // Does the same for the next run too.
  void drop_cache();

  std::string name() const override { return url_.shown(); }
  // The address goes into the journal, which is no place for a password.
  std::string address() const override { return url_.shown() == url_.text() ? url_.text() : ""; }
  Expected<std::string> manifest() override;
  void inspect(const Payload& /*payload*/) override {}
  Expected<> fetch(const Payload& payload, uint64_t offset, const Sink& sink) override;
  bool await_retry(uint32_t failures) override { return link_.await_retry(failures); }

 private:
  ServerLink link_;
  FileSystem& files_;
  Progress& progress_;
  Url url_;
  Path cache_;
  DownloadWatcher watch_;
  bool is_cache_trusted_ = true;
  std::string last_manifest_;
};

}  // namespace tally::update
