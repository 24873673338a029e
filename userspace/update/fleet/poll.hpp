// Asks the configured server for the desired state, and installs that.
#pragma once

#include "userspace/update/engine/engine.hpp"
#include "userspace/update/fleet/schedule.hpp"
#include "userspace/update/state/poll_record.hpp"
#include "userspace/update/transport/server_link.hpp"

namespace tally::update {

// After a download, which may have taken long, the server is asked again before anything starts. So a poll
// goes round, but not for ever.
constexpr int kMaxPollRounds = 6;

// One poll, and what it does for any kind of server. The caller holds the lock.
struct Poll {
  Device& device;
  Engine& engine;
  Schedule& schedule;
  RebootMode reboot;
  PollRecord record = PollRecord::read(device.files, device.system.root());

  // Polls, tells `report_url`, and records how that ended, even if it throws.
  RunResult run();

  const std::optional<Transaction>& open() const { return engine.journal().transaction; }
  Duration interval() const;
  ServerLink make_link() const;
  Request request(Goal goal, Force force) const;
  // Returns nothing if the server's release may replace or start the open transaction. Otherwise that is an
  // operator's, and goes only as far as the operator has said.
  std::optional<RunResult> defer_to_operator();
  // Returns true at most once in each interval. A download asks the server again that often.
  bool is_time_to_look();
  void save_record();

  std::optional<Duration> last_look = std::nullopt;
};

RunResult poll_web(Poll& poll);
RunResult poll_hawkbit(Poll& poll);
// Posts what `report_url` has yet to hear. A failure is only a warning, and the next poll tries again.
void post_reports(Poll& poll, const std::optional<Error>& failure);
// Returns the name by which a server knows this device.
std::string device_id(const Settings& settings, const RunningSystem& system);

}  // namespace tally::update
