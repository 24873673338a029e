#include "userspace/update/fleet/poll.hpp"
#include "userspace/update/transport/web_source.hpp"

namespace tally::update {

RunResult poll_web(Device& device, Engine& engine, Schedule& schedule, RebootMode reboot) {
  const ServerSettings& server = device.settings.server;
  WebSource source({server, device.clock, device.progress}, device.files, device.progress, Url(server.url),
                   update_directory(device.settings.state_directory) / "poll");
  for (int round = 0; round < kMaxPollRounds; ++round) {
    const std::optional<uint32_t> prepared = engine.prepared_serial();
    RunResult result = engine.install(source, {Goal::Prepared, reboot, Force::None});
    if (!result && is_unwanted(result.error())) {
      device.progress.say(result.error().what());
      // Otherwise what the server has taken back would wait to be started for ever.
      const auto& open = engine.journal().transaction;
      if (!open || open->phase > Phase::Pending || open->source != source.address()) return Outcome::Idle;
      result = engine.revert(ReleaseResult::Cancelled, "the server no longer offers it");
      return result ? Outcome::Idle : result;
    }
    if (!result || result.value() != Outcome::Prepared) return result;
    if (prepared != engine.prepared_serial()) continue;
    return schedule.admits(*engine.journal().transaction) ? engine.proceed(Goal::Committed, reboot) : result;
  }
  return Outcome::Prepared;
}

}  // namespace tally::update
