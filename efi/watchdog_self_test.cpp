#include "efi/watchdog_self_test.hpp"

#include "shared/text.hpp"
#include "shared/watchdog/self_test.hpp"

namespace tally {

void test_watchdog_if_asked(const Config& config, const Entry& next, Variables& variables, Machine& machine) {
  using Phase = WatchdogSelfTest::Phase;
  constexpr uint32_t kTestSeconds = 5;
  // Some devices take twice their timeout.
  constexpr uint32_t kPatienceSeconds = 4 * kTestSeconds;
  const auto test = WatchdogSelfTest::read(variables);
  if (!test) return;
  const auto enter = [&](Phase phase, std::string detail) {
    const Status stored = WatchdogSelfTest{phase, std::move(detail)}.write(variables);
    if (!stored) machine.say(concat({"cannot record the watchdog's test: ", stored.cause()}));
    return static_cast<bool>(stored);
  };
  if (test->phase == Phase::Arming)
    enter(Phase::Failed, "the machine crashed or hung while it was being armed");
  if (test->phase == Phase::Waiting) enter(Phase::Passed, test->detail);
  if (test->phase != Phase::Asked || !enter(Phase::Arming, "")) return;

  const auto armed = machine.arm_watchdog(usable_watchdog_drivers(config, next), kTestSeconds);
  if (!armed) {
    enter(Phase::Failed, armed.cause());
    return;
  }
  if (enter(Phase::Waiting, armed->device)) {
    machine.say(concat({"waiting for the watchdog '", armed->device, "' to reset the machine"}));
    machine.pause(std::min(armed->seconds, kMaxWatchdogSeconds / 4) + kPatienceSeconds);
    enter(Phase::Failed, concat({"'", armed->device, "' did not reset the machine"}));
  }
  if (!machine.disarm_watchdog()) machine.reset();
}

}  // namespace tally
