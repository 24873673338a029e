#include "userspace/update/fleet/schedule.hpp"

#include "userspace/update/components/kinds.hpp"
#include "userspace/update/transport/server_link.hpp"

namespace tally::update {

Duration Schedule::due() const {
  return std::chrono::seconds(parse_decimal(files_.read_text(file_, 32).value_or("")).value_or(0));
}

void Schedule::set_due(Duration time) {
  try {
    files_.make_directories(file_.parent_path());
    files_.replace(file_, std::to_string(std::chrono::floor<std::chrono::seconds>(time).count()));
  } catch (const Error& error) {
    progress_.warn(error.what());
  }
}

bool Schedule::is_due() const {
  return clock_.now() >= due();
}

void Schedule::poll_in(Duration interval) {
  set_due(clock_.now() + with_jitter(interval));
}

bool Schedule::admits(const Transaction& transaction) {
  constexpr int kDayMinutes = 24 * 60;
  const std::tm local = local_time(system_.time());
  const int minute = local.tm_hour * 60 + local.tm_min;
  if (!window_ || window_->includes(minute) || !needs_reboot(transaction) ||
      transaction.phase > Phase::Pending)
    return true;

  // A fleet is spread over the first half of the window.
  const Duration length =
      std::chrono::minutes((window_->closes - window_->opens + kDayMinutes) % kDayMinutes);
  const Duration delay = random_share_of(length / 2);
  const Duration wait = std::chrono::minutes((window_->opens - minute + kDayMinutes) % kDayMinutes);
  set_due(std::min(due(), clock_.now() + wait + delay));
  progress_.say(format_text("release {} needs a reboot, and waits for the window at {:02}:{:02}",
                            transaction.release.version, window_->opens / 60, window_->opens % 60));
  return false;
}

}  // namespace tally::update
