#pragma once

#include "userspace/platform/http.hpp"
#include "userspace/update/progress.hpp"
#include "userspace/update/settings.hpp"

namespace tally::update {

// HTTP, with this device's certificates and its patience.
class Link {
 public:
  struct Answer {
    HttpReply reply;
    std::string body;
  };

  Link(const ServerSettings& settings, Clock& clock, Progress& progress)
      : settings_(settings), clock_(clock), progress_(progress), http_(settings.http) {}

  // One attempt, of any size.
  void stream(const HttpRequest& request, const Sink& sink) { http_.send(request, sink); }
  // With retries, of at most `limit` bytes.
  Answer ask(const HttpRequest& request, size_t limit);
  // Pauses after that many failures in a row, twice as long each time. False if it is time to give up.
  bool await_retry(uint32_t failures);

 private:
  const ServerSettings& settings_;
  Clock& clock_;
  Progress& progress_;
  Http http_;
};

Duration random_share_of(Duration duration);
// Up to a tenth more or less, so that devices that started together drift apart.
Duration with_jitter(Duration duration);

}  // namespace tally::update
