#include "userspace/update/transport/server_link.hpp"

#include <random>

namespace tally::update {
namespace {

// The lock is held during a pause.
constexpr Duration kLongestRetryAfter = std::chrono::minutes(5);
// A request for anything but a payload may take this many stall timeouts in all.
constexpr int kStallsPerRequest = 10;

}  // namespace

ServerLink::ServerLink(const ServerSettings& settings, Clock& clock, Progress& progress,
                       std::function<void()> during_pause, std::function<void(Duration)> stay_away)
    : settings_(settings),
      clock_(clock),
      progress_(progress),
      during_pause_(std::move(during_pause)),
      stay_away_(std::move(stay_away)),
      http_(settings.http) {
  if (settings.fault) throw Error(*settings.fault);
}

Expected<> ServerLink::download(const HttpRequest& request, const Sink& sink) {
  const Expected<HttpReply> reply = http_.send(request, sink);
  if (!reply) return reply.error();
  return Done{};
}

Expected<ServerLink::Response> ServerLink::send_once(HttpRequest request, size_t limit) {
  request.time_limit = kStallsPerRequest * settings_.http.stall_timeout;
  std::string body;
  const Expected<HttpReply> reply = http_.send(request, [&](std::string_view piece) {
    body += piece;
    if (body.size() > limit)
      throw Error(format_text("{}: the answer is larger than {} KiB; check the address", request.url.shown(),
                              limit / 1024));
  });
  if (!reply) return reply.error();
  return Response{reply.value(), std::move(body)};
}

Expected<ServerLink::Response> ServerLink::send(const HttpRequest& request, size_t limit) {
  for (uint32_t failures = 1;; ++failures) {
    Expected<Response> response = send_once(request, limit);
    if (!response.is_error(ErrorCode::Unreachable) || !await_retry(failures)) return response;
    progress_.warn(format_text("{}; trying again", response.error().what()));
  }
}

bool ServerLink::await_retry(uint32_t failures) {
  constexpr uint32_t kMaxDoublings = 6;
  const Duration asked = http_.retry_after();
  if (failures > settings_.retries || asked > kLongestRetryAfter) {
    stay_away_(asked);
    return false;
  }
  const Duration end =
      clock_.now() +
      std::max(asked + random_share_of(asked / 10),
               with_jitter(settings_.retry_pause * (1 << std::min(failures - 1, kMaxDoublings))));
  while (clock_.now() < end) {
    during_pause_();
    clock_.sleep(std::min<Duration>(end - clock_.now(), std::chrono::seconds(1)));
  }
  return true;
}

Duration random_share_of(Duration duration) {
  std::random_device source;
  return Duration(std::uniform_int_distribution<Duration::rep>(0, duration.count())(source));
}

Duration with_jitter(Duration duration) {
  return duration - duration / 10 + random_share_of(duration / 5);
}

}  // namespace tally::update
