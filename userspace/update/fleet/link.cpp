#include "userspace/update/fleet/link.hpp"

#include <random>

namespace tally::update {

Link::Answer Link::ask(const HttpRequest& request, size_t limit) {
  for (uint32_t failures = 1;; ++failures) {
    try {
      Answer answer;
      answer.reply = http_.send(request, [&](std::string_view piece) {
        answer.body += piece;
        if (answer.body.size() > limit)
          throw Error(concat({request.url.shown(), ": the answer is larger than ", decimal(limit / 1024),
                              " KiB; check the address"}));
      });
      return answer;
    } catch (const Unreachable& error) {
      if (!await_retry(failures)) throw;
      progress_.warn(concat({error.what(), "; trying again"}));
    }
  }
}

bool Link::await_retry(uint32_t failures) {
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
