#include "userspace/update/fleet/schedule.hpp"

#include <fmt/chrono.h>

#include "userspace/update/components/component.hpp"
#include "userspace/update/fleet/link.hpp"

namespace tally::update {

Duration Schedule::due() const {
  return std::chrono::seconds(parse_decimal(device_.files.read_text(file_, 32).value_or("")).value_or(0));
}

void Schedule::set_due(Duration time) {
  try {
    device_.files.make_directories(file_.parent_path());
    device_.files.replace(file_, std::to_string(std::chrono::floor<std::chrono::seconds>(time).count()));
  } catch (const Error& error) {
    device_.progress.warn(error.what());
  }
}

bool Schedule::is_due() const {
  return device_.clock.now() >= due();
}

void Schedule::poll_in(Duration interval) {
  set_due(device_.clock.now() + with_jitter(interval));
}

bool Schedule::admits(const Transaction& transaction) {
  constexpr int kDayMinutes = 24 * 60;
  const auto& window = device_.settings.server.window;
  const std::tm local = fmt::localtime(device_.moment().time);
  const int minute = local.tm_hour * 60 + local.tm_min;
  if (!window || window->includes(minute) || !needs_reboot(transaction) || transaction.phase > Phase::Pending)
    return true;

  // A fleet is spread over the first half of the window.
  const Duration length = std::chrono::minutes((window->closes - window->opens + kDayMinutes) % kDayMinutes);
  const Duration delay = random_share_of(length / 2);
  const Duration wait = std::chrono::minutes((window->opens - minute + kDayMinutes) % kDayMinutes);
  set_due(std::min(due(), device_.clock.now() + wait + delay));
  device_.progress.say(fmt::format("release {} needs a reboot, and waits for the window at {:02}:{:02}",
                                   transaction.release.version, window->opens / 60, window->opens % 60));
  return false;
}

}  // namespace tally::update
