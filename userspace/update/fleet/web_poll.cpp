#include "userspace/update/fleet/poll.hpp"
#include "userspace/update/fleet/web_source.hpp"

namespace tally::update {

Outcome poll_web(Device& device, Engine& engine, Schedule& schedule, RebootMode reboot) {
  WebSource source(device, Url(device.settings.server.url),
                   update_directory(device.settings.state_directory) / "poll");
  Outcome outcome = Outcome::Idle;
  for (int round = 0; round < kMaxPollRounds; ++round) {
    const std::optional<uint32_t> prepared = engine.prepared_serial();
    try {
      outcome = engine.install(source, {Goal::Prepared, reboot, Insistence::Poll});
    } catch (const Unwanted& error) {
      device.progress.say(error.what());
      // Otherwise what the server has taken back would wait to be started for ever.
      const auto& open = engine.journal().transaction;
      if (open && open->phase <= Phase::Pending && open->source == source.address())
        engine.revert(Ending::Cancelled, "the server no longer offers it");
      return Outcome::Idle;
    }
    if (outcome != Outcome::Prepared) return outcome;
    if (prepared != engine.prepared_serial()) continue;
    return schedule.admits(*engine.journal().transaction) ? engine.proceed(Goal::Committed, reboot) : outcome;
  }
  return outcome;
}

}  // namespace tally::update
