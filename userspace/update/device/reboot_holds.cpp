#include "userspace/update/device/reboot_holds.hpp"

#include "userspace/update/model/manifest.hpp"

namespace tally::update {

using std::chrono::seconds;

// A hold's file has its end, in seconds since the kernel started, so a step of the clock changes nothing.
void RebootHolds::set(const std::string& name, Duration time) {
  try {
    validate_name("a hold's name", name);
    ensure(time <= kLongestHold, "a hold lasts at most 24 hours; renew it before it ends");
  } catch (const Error& error) {
    throw Error(ErrorCode::Usage, error.what());
  }
  if (time == Duration::zero()) return files_.erase(directory_ / name);
  files_.make_directories(directory_);
  files_.replace(directory_ / name, decimal(std::chrono::ceil<seconds>(clock_.now() + time).count()));
}

std::vector<RebootHolds::Hold> RebootHolds::active() const {
  constexpr size_t kMaxHoldBytes = 64;
  std::vector<Hold> holds;
  for (const Path& file : files_.list(directory_)) {
    try {
      const seconds end(parse_decimal(files_.read_text(file, kMaxHoldBytes).value_or("")).value_or(0));
      const auto left = std::chrono::ceil<seconds>(end - clock_.now());
      if (left > seconds::zero() && !file.filename().native().starts_with('.'))
        holds.push_back({file.filename(), left});
    } catch (const Error&) {
      // Its owner has just ended it.
      continue;
    }
  }
  return holds;
}

}  // namespace tally::update
