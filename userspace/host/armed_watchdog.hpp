// Looks after the watchdog that the loader has armed for this boot.
#pragma once

#include "userspace/host/target.hpp"
#include "userspace/trial/watchdog.hpp"

namespace tally {

// This tells the backstop that staying up was decided, and the watchdog's feeder that the trial is over.
constexpr const char* kJudgedMark = "judged";

// Feeds it until a signal comes, or until a trial is over that it was armed for. Returns nothing if none is
// armed.
std::optional<FeedingEnd> feed_armed_watchdog(const Target& target);
void prepare_watchdog_for_sleep(const Target& target);

}  // namespace tally
