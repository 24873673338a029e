#include "shared/timeout.hpp"

#include "shared/text.hpp"

namespace tally {

std::optional<Timeout> Timeout::parse(std::string_view text) {
  const auto seconds = parse_decimal(text);
  if (equal_any_case(text, "menu-disabled")) return Timeout{Mode::Disabled};
  if (equal_any_case(text, "menu-hidden") || seconds == 0U) return Timeout{Mode::Hidden};
  if (equal_any_case(text, "menu-force") || seconds == UINT32_MAX) return Timeout{Mode::Forced};
  if (!seconds) return std::nullopt;
  return Timeout{Mode::Countdown, *seconds};
}

std::string Timeout::text() const {
  switch (mode) {
    case Mode::Disabled: return "menu-disabled";
    case Mode::Hidden: return "menu-hidden";
    case Mode::Countdown: return decimal(seconds);
    case Mode::Forced: return "menu-force";
  }
  __builtin_unreachable();
}

}  // namespace tally
