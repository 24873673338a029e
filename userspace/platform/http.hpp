#pragma once

#include <memory>

#include "userspace/platform/clock.hpp"
#include "userspace/platform/file_system.hpp"

namespace tally {

class Url {
 public:
  // Throws unless the text is an http or https address.
  explicit Url(std::string text);

  const std::string& text() const { return text_; }
  // Returns the address without the password and the query, which may be secret.
  std::string shown() const;
  // Returns the address with one more step in its path. The query stays.
  Url operator/(const std::string& name) const;
  bool has_origin_of(const Url& other) const;

 private:
  std::string text_;
};

struct HttpSettings {
  Path ca_file;  // in place of the system's authorities
  Path cert_file;
  Path key_file;
  // If this is empty, libcurl reads the environment.
  std::string proxy;
  // A transfer ends if it brings less than 128 bytes a second for this long.
  Duration stall_timeout = std::chrono::seconds(60);
};

struct HttpRequest {
  Url url;
  std::vector<std::string> headers = {};
  // The sink gets the bytes from here on, even if the server ignores ranges.
  uint64_t offset = 0;
  std::string method = "GET";
  std::string json = {};  // the body
  std::optional<Duration> time_limit = {};
};

struct HttpReply {
  bool is_unchanged = false;
  // This header asks whether the file has changed since. It is empty if the server offers no validator.
  std::string condition;
};

// TLS is verified. A redirect is followed, but never from https to http, and never with the authorization
// to another origin.
class Http {
 public:
  explicit Http(HttpSettings settings);

  // Makes one attempt. The error is `Unreachable` if trying again later may help, `NotFound` if the server
  // does not have the address, and `ServerRefused` otherwise. What the sink throws passes through.
  Expected<HttpReply> send(const HttpRequest& request, const Sink& sink);
  // Returns how long the last answer asked this client to stay away: zero if it did not, and at most a day.
  Duration retry_after() const;

 private:
  void prepare(const HttpRequest& request);

  HttpSettings settings_;
  // The handle keeps the connection open between requests.
  std::unique_ptr<void, void (*)(void*)> handle_;
};

}  // namespace tally
