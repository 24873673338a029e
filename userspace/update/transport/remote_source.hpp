#pragma once

#include "userspace/update/bundle/one_file.hpp"
#include "userspace/update/transport/server_link.hpp"
#include "userspace/update/transport/source.hpp"

namespace tally::update {

// What a web server and hawkBit have in common: the bundle is either many files, or ranges of one.
class RemoteSource : public Source {
 public:
  Expected<> fetch(const Payload& payload, const Ranges& ranges, const Sink& sink) final;
  bool is_remote() const final { return true; }
  bool await_retry(uint32_t failures) final;
  std::optional<int64_t> server_time() const override { return link_.server_time(); }

 protected:
  enum class Attempts { One, Many };

  RemoteSource(ServerLink link, DownloadWatcher watch) : link_(std::move(link)), watch_(std::move(watch)) {}

  virtual bool is_one_file() const = 0;
  // Returns the request for that file of the bundle, or else for the one file that holds it.
  virtual HttpRequest request_for(const std::string& file) const = 0;

  // The request is that for the manifest. The body of the response is the manifest, in either form of bundle.
  Expected<ServerLink::Response> request_manifest(ServerLink& link, HttpRequest request,
                                                  Attempts attempts) const;
  // Says which manifest the one file begins with.
  void lay_out(std::string manifest);

  ServerLink link_;

 private:
  DownloadWatcher watch_;
  std::string manifest_;
  std::optional<FileLayout> layout_;
};

}  // namespace tally::update
