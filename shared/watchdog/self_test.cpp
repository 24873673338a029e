#include "shared/watchdog/self_test.hpp"

#include <array>

#include "shared/table.hpp"

namespace tally {
namespace {

constexpr TableFormat kSelfTestFormat{"tallyboot-watchdog-test", "1"};
// These are in the order of the phases.
constexpr std::array<std::string_view, 7> kSelfTestPhases{"asked",  "arming",   "waiting", "passed",
                                                          "failed", "untested", "crashed"};

}  // namespace

std::optional<WatchdogSelfTest> WatchdogSelfTest::read(Variables& variables) {
  const auto text = variables.get(var::kWatchdogTest);
  const auto rows = text ? kSelfTestFormat.parse(*text) : std::nullopt;
  if (!rows || rows->empty() || rows->front().size() < 2) return std::nullopt;
  for (size_t phase = 0; phase < kSelfTestPhases.size(); ++phase) {
    if (rows->front()[0] == kSelfTestPhases[phase])
      return WatchdogSelfTest{static_cast<Phase>(phase), std::string(rows->front()[1])};
  }
  return std::nullopt;
}

Status WatchdogSelfTest::write(Variables& variables) const {
  std::string text = kSelfTestFormat.header();
  append_row(text, {kSelfTestPhases[static_cast<size_t>(phase)], detail});
  return variables.set(var::kWatchdogTest, text);
}

}  // namespace tally
