#pragma once

#include "userspace/linux/http.hpp"
#include "userspace/update/model/progress.hpp"
#include "userspace/update/model/settings.hpp"

namespace tally::update {

// HTTP with this device's certificates and its rules for trying again. Errors have the codes of `Http::send`.
class ServerLink {
 public:
  struct Response {
    HttpReply reply;
    std::string body;
  };

  // `stay_away` is told when the server asks for a longer pause than one run should wait. `during_pause` is
  // called each second of a pause, and may throw. This throws if the settings have a fault.
  ServerLink(
      const ServerSettings& settings, Clock& clock, Progress& progress, std::function<void()> during_pause,
      std::function<void(Duration)> stay_away = [](Duration) {});

  // Makes one attempt at a body of any size.
  Expected<> download(const HttpRequest& request, const Sink& sink);
  // Tries again while the server is unreachable. It throws if the body has more than `limit` bytes.
  Expected<Response> send(const HttpRequest& request, size_t limit);
  // Makes one attempt at the same.
  Expected<Response> send_once(HttpRequest request, size_t limit);
  // Pauses after that many failures in a row: twice as long each time, and at least as long as the server has
  // asked for. Returns false if it is time to give up.
  bool await_retry(uint32_t failures);
  std::optional<int64_t> server_time() const { return http_.server_time(); }

 private:
  const ServerSettings& settings_;
  Clock& clock_;
  Progress& progress_;
  std::function<void()> during_pause_;
  std::function<void(Duration)> stay_away_;
  Http http_;
};

// Passes on a value, or an error that a later attempt may get past. It throws any other error.
template <typename T>
Expected<T> throw_unless_transient(Expected<T> result) {
  if (!result && !result.is_error(ErrorCode::Unreachable)) throw Error(result.error());
  return result;
}

Duration random_share_of(Duration duration);
// Returns up to a tenth more or less, so that devices that started together drift apart.
Duration with_jitter(Duration duration);

}  // namespace tally::update
