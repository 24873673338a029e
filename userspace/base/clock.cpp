#include "userspace/base/clock.hpp"

#include <sys/timex.h>

#include <algorithm>
#include <array>
#include <charconv>

#include "shared/text.hpp"

namespace tally {
namespace {

using namespace std::chrono_literals;

constexpr Duration kLongest = 24h * 365;

std::optional<Duration> unit_length(std::string_view word) {
  constexpr std::array<std::pair<std::string_view, Duration>, 5> kUnits{{{"ms msec", 1ms},
                                                                         {" s sec second seconds", 1s},
                                                                         {"m min minute minutes", 1min},
                                                                         {"h hr hour hours", 1h},
                                                                         {"d day days", 24h}}};
  for (const auto& [words, length] : kUnits) {
    const auto names = split(words, ' ');
    if (std::find(names.begin(), names.end(), word) != names.end()) return length;
  }
  return std::nullopt;
}

}  // namespace

bool is_clock_synchronised() {
  timex state{};
  return ::adjtimex(&state) >= 0 && (state.status & STA_UNSYNC) == 0;
}

std::optional<Duration> parse_duration(std::string_view text) {
  std::chrono::duration<double, std::micro> total{};
  text = trim(text);
  if (text.empty()) return std::nullopt;
  while (!text.empty()) {
    double count = 0;
    const auto [end, error] = std::from_chars(text.begin(), text.end(), count, std::chars_format::fixed);
    if (!is_digit(text.front()) || error != std::errc()) return std::nullopt;
    text = trim({end, text.end()});
    const std::string_view word(text.begin(), std::find_if_not(text.begin(), text.end(), is_letter));
    const auto length = unit_length(word);
    if (!length) return std::nullopt;
    total += count * *length;
    text = trim(text.substr(word.size()));
  }
  if (total > kLongest) return std::nullopt;
  return std::chrono::round<Duration>(total);
}

std::tm local_time(int64_t time) {
  const std::time_t seconds = time;
  std::tm local{};
  ::tzset();
  return ::localtime_r(&seconds, &local) != nullptr ? local : std::tm{};
}

std::string local_time_text(int64_t time) {
  const std::tm local = local_time(time);
  std::array<char, 64> text{};
  return {text.data(), std::strftime(text.data(), text.size(), "%F %T", &local)};
}

}  // namespace tally
