#include "userspace/update/fleet/schedule.hpp"

#include "userspace/update/kinds/kinds.hpp"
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

void Schedule::stay_away(Duration time) {
  // The due time is stored in whole seconds.
  if (time > Duration::zero()) set_due(std::max(due(), clock_.now() + time + std::chrono::seconds(1)));
}

bool Schedule::admits(const Transaction& transaction) const {
  return !window_ || window_->is_open_at(system_.time()) || !needs_reboot(transaction) ||
         transaction.phase > Phase::Pending;
}

void Schedule::await_window(const Transaction& transaction) {
  // A fleet is spread over the first half of the window.
  const Duration delay = random_share_of(Duration(window_->length()) / 2);
  set_due(std::min(due(), clock_.now() + window_->wait_from(system_.time()) + delay));
  progress_.say(format_text("release {} needs a reboot, and waits for the window at {:02}:{:02}",
                            transaction.release.version, window_->opens / 60, window_->opens % 60));
}

}  // namespace tally::update
