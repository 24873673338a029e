// When the menu shows, and for how long.
#pragma once

#include <cstdint>
#include <optional>
#include <string>
#include <string_view>

namespace tally {

struct Timeout {
  enum class Mode {
    Disabled,  // not even a held key opens it
    Hidden,
    Countdown,
    Forced,  // it waits for a person
  };

  Mode mode = Mode::Hidden;
  uint32_t seconds = 0;

  // Parses a number of seconds, or menu-disabled, menu-hidden or menu-force.
  static std::optional<Timeout> parse(std::string_view text);
  std::string text() const;

  bool operator==(const Timeout&) const = default;
};

}  // namespace tally
