#pragma once

#include <chrono>
#include <ctime>
#include <optional>
#include <string>
#include <string_view>
#include <thread>

namespace tally {

using Duration = std::chrono::microseconds;

// Parses a time of at most a year, such as "90s", "1min 30s" or "0.5h". A bare number counts seconds.
std::optional<Duration> parse_duration(std::string_view text);

// These take seconds since 1970. The text reads "2026-12-24 18:30:00".
std::tm local_time(int64_t time);
std::string local_time_text(int64_t time);
// Returns whether a time service, such as NTP, has told the kernel that its clock is right.
bool is_clock_synchronised();

class Clock {
 public:
  virtual ~Clock() = default;

  // Returns the time since the kernel started, as in systemd's monotonic timestamps.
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
