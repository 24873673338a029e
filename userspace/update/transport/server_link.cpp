#include "userspace/update/transport/server_link.hpp"

#include <random>

namespace tally::update {

Expected<> ServerLink::download(const HttpRequest& request, const Sink& sink) {
  const Expected<HttpReply> reply = http_.send(request, sink);
  if (!reply) return reply.error();
  return Done{};
}

Expected<ServerLink::Response> ServerLink::send(const HttpRequest& request, size_t limit) {
  for (uint32_t failures = 1;; ++failures) {
    std::string body;
    const Expected<HttpReply> reply = http_.send(request, [&](std::string_view piece) {
      body += piece;
      if (body.size() > limit)
        throw Error(format_text("{}: the answer is larger than {} KiB; check the address",
                                request.url.shown(), limit / 1024));
    });
    if (reply) return Response{reply.value(), std::move(body)};
    if (!reply.is_error(ErrorCode::Unreachable) || !await_retry(failures)) return reply.error();
    progress_.warn(format_text("{}; trying again", reply.error().what()));
  }
}

bool ServerLink::await_retry(uint32_t failures) {
  constexpr uint32_t kMaxDoublings = 6;
  if (failures > settings_.retries) return false;
  clock_.sleep(with_jitter(settings_.retry_pause * (1 << std::min(failures - 1, kMaxDoublings))));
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
