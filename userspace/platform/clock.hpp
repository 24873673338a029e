#pragma once

#include <chrono>
#include <optional>
#include <string_view>
#include <thread>

namespace tally {

using Duration = std::chrono::microseconds;

// "90s", "1min 30s", "0.5h"; a bare number counts seconds. At most a year.
std::optional<Duration> parse_duration(std::string_view text);

class Clock {
 public:
  virtual ~Clock() = default;

  // Since the kernel started, as in systemd's monotonic timestamps.
  virtual Duration now() = 0;
  virtual void sleep(Duration duration) = 0;
};

class MonotonicClock final : public Clock {
 public:
  Duration now() override {
    return std::chrono::duration_cast<Duration>(std::chrono::steady_clock::now().time_since_epoch());
  }
  void sleep(Duration duration) override { std::this_thread::sleep_for(duration); }
};

}  // namespace tally
