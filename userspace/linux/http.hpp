#pragma once

#include <memory>

#include "userspace/base/clock.hpp"
#include "userspace/linux/http_ranges.hpp"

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
  // This is set if the clock may be wrong. A server's certificate then counts if it is valid at any time from
  // this one on.
  std::optional<int64_t> earliest_time;
};

struct HttpRequest {
  Url url;
  std::vector<std::string> headers = {};
  // The sink gets only these bytes, even if the server ignores ranges.
  Ranges ranges = {Range()};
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
  // does not have the address, and `ServerRefused` otherwise. What the sink throws passes through. While the
  // server is silent, the sink gets an empty piece about once a second.
  Expected<HttpReply> send(const HttpRequest& request, const Sink& sink);
  // Returns how long the last answer asked this client to stay away: zero if it did not, and at most a day.
  Duration retry_after() const;
  // Returns the time by the server's clock, as of its last answer.
  std::optional<int64_t> server_time() const { return server_time_; }

 private:
  void prepare(const HttpRequest& request, const Ranges& asked);
  Expected<HttpReply> exchange(const HttpRequest& request, const Ranges& asked, RangePicker& picker,
                               const Sink& sink);

  HttpSettings settings_;
  // Object stores and some CDNs take only one range in a request.
  bool takes_many_ranges_ = true;
  std::optional<int64_t> server_time_;
  // The handle keeps the connection open between requests.
  std::unique_ptr<void, void (*)(void*)> handle_;
};

}  // namespace tally
