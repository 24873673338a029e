#include "userspace/update/fleet/poll.hpp"

#include "userspace/esp/entries/kernel_settings.hpp"
#include "userspace/update/device/takeover.hpp"

namespace tally::update {

RunResult Poll::run() {
  const ServerSettings& server = device.settings.server;
  schedule.poll_in(interval());
  RunResult result = Outcome::Idle;
  try {
    if (server.fault) throw Error(*server.fault);
    engine.expire_releases();
    if (!server.url.empty()) result = (server.kind == ServerKind::Web ? poll_web : poll_hawkbit)(*this);
  } catch (const std::exception& error) {
    result = Error::from(error);
  }
  if (result && result.value() == Outcome::AwaitsWindow) schedule.await_window(*open());
  const std::optional<Error> failure = result ? std::nullopt : std::optional(result.error());
  if (!server.report_url.empty()) post_reports(*this, failure);

  ++record.count;
  record.time = device.system.time();
  record.error = failure ? failure->what() : "";
  if (result && result.value() == Outcome::Reverted) record.error = describe(engine.journal().history.back());
  save_record();
  return result;
}

Duration Poll::interval() const {
  const ServerSettings& server = device.settings.server;
  return server.kind == ServerKind::Hawkbit && record.server_seconds
             ? std::chrono::seconds(*record.server_seconds)
             : server.interval;
}

ServerLink Poll::make_link() const {
  return {device.settings.server, device.clock, device.progress,
          [this] { Takeover(device.system, device.files).stop_if_cancelled(); },
          [this](Duration time) { schedule.stay_away(time); }};
}

Request Poll::request(Goal goal, Force force) const {
  return {goal, reboot, force, "", Owner::Poll, device.settings.server.window.has_value()};
}

std::optional<RunResult> Poll::defer_to_operator() {
  if (!open() || open()->owner != Owner::Operator || open()->phase >= Phase::Finalizing) return std::nullopt;
  // That run has failed. Its source may be gone for good, and would then keep out every later release.
  if (open()->phase == Phase::Downloading) return std::nullopt;
  if (open()->goal == Goal::Committed) return engine.resume();
  device.progress.say(
      format_text("release {} is in an operator's hands, until 'tallyupdate apply' or 'revert'",
                  open()->release.version));
  return Outcome::Idle;
}

bool Poll::is_time_to_look() {
  constexpr Duration kShortestPause = std::chrono::seconds(1);
  const Duration now = device.clock.now();
  if (now < last_look.value_or(now) + std::max(interval(), kShortestPause)) {
    last_look = last_look.value_or(now);
    return false;
  }
  // The look may take minutes if the server is down, and the download must get its turn after it.
  last_look.reset();
  return true;
}

void Poll::save_record() {
  try {
    record.write(device.files, device.system.root());
  } catch (const Error& error) {
    device.progress.warn(error.what());
  }
}

std::string device_id(const Settings& settings, const RunningSystem& system) {
  const std::string& configured = settings.server.id;
  std::string id = configured.empty() ? KernelSettings(system.root()).machine_id() : configured;
  if (id.empty())
    throw Error(ErrorCode::BadConfiguration,
                settings.path.string() + ": this machine has no machine id; give [server] an 'id'");
  return id;
}

}  // namespace tally::update
