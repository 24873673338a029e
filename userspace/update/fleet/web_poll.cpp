// One poll of a plain web server.
#include "userspace/update/fleet/poll.hpp"
#include "userspace/update/transport/web_source.hpp"

namespace tally::update {
namespace {

// A server or a cache may label an old manifest as the new one, so every so many polls ask for all of it.
constexpr uint32_t kPollsPerFullManifest = 10;

class WebPoll {
 public:
  explicit WebPoll(Poll& poll)
      : poll_(poll),
        source_(poll.make_link(), poll.device.files, poll.device.progress,
                Url(poll.device.settings.server.url),
                update_directory(poll.device.settings.state_directory) / "poll",
                [this](const Payload&, uint64_t) { watch_download(); }) {}

  RunResult run() {
    if (poll_.record.count % kPollsPerFullManifest == 0) source_.distrust_cache();
    for (int round = 0; round < kMaxPollRounds; ++round) {
      const std::optional<uint32_t> prepared = poll_.engine.prepared_serial();
      RunResult result = prepare();
      if (!result && is_unwanted(result.error())) return decline(result.error());
      if (std::exchange(is_superseded_, false) && round + 1 < kMaxPollRounds) continue;
      if (!result || result.value() != Outcome::Prepared) return result;
      if (prepared != poll_.engine.prepared_serial()) continue;
      if (poll_.schedule.admits(*poll_.open()))
        return poll_.engine.proceed(poll_.request(Goal::Committed, Force::None));
      poll_.schedule.await_window(*poll_.open());
      break;
    }
    return Outcome::Prepared;
  }

 private:
  RunResult prepare() {
    try {
      return poll_.engine.install(source_, poll_.request(Goal::Prepared, Force::None));
    } catch (const Error& error) {
      // The whole manifest may yet come under the label of one that was cut short.
      // The same goes for a fresh signature under the label of a stale one.
      if (error.code() == ErrorCode::Untrusted || error.code() == ErrorCode::BadBundle ||
          error.code() == ErrorCode::Expired)
        source_.drop_cache();
      throw;
    }
  }

  RunResult decline(const Error& cause) {
    poll_.device.progress.say(cause.what());
    // Otherwise what the server has taken back would wait for ever, or be installed when the window opens.
    const auto& open = poll_.open();
    if (!open || open->phase >= Phase::Finalizing || open->reboots > 0 || open->source != source_.address())
      return Outcome::Idle;
    const RunResult result = poll_.engine.revert(ReleaseResult::Cancelled, "the server no longer offers it");
    return result ? Outcome::Idle : result;
  }

  void watch_download() {
    if (!poll_.is_time_to_look() || !source_.is_superseded(poll_.make_link())) return;
    is_superseded_ = true;
    source_.distrust_cache();
    throw Error("the server offers another release now");
  }

  Poll& poll_;
  WebSource source_;
  bool is_superseded_ = false;
};

}  // namespace

RunResult poll_web(Poll& poll) {
  if (auto deferred = poll.defer_to_operator()) return *deferred;
  return WebPoll(poll).run();
}

}  // namespace tally::update
