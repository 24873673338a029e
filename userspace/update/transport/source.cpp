#include "userspace/update/transport/source.hpp"

#include "userspace/update/bundle/packing.hpp"

namespace tally::update {

Expected<> fetch_with_retries(Source& source, Progress& progress, const Payload& payload,
                              const uint64_t& verified, const std::function<Expected<>()>& attempt) {
  uint32_t failures = 0;
  uint64_t verified_before = verified;
  const auto await_retry = [&] {
    if (std::exchange(verified_before, verified) < verified) failures = 0;
    return source.await_retry(++failures);
  };
  for (;;) {
    try {
      Expected<> fetched = attempt();
      if (fetched || !await_retry()) return fetched;
      progress.warn(format_text("{}; trying again", fetched.error().what()));
    } catch (const BadBundle& error) {
      if (await_retry()) continue;
      throw BadBundle(format_text("{}: {}: {}; {} it again", source.name(), payload.file_name(), error.what(),
                                  source.is_remote() ? "publish" : "copy"));
    }
  }
}

}  // namespace tally::update
