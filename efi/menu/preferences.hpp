// What the menu's keys change for later boots.
#pragma once

#include <optional>
#include <string>

#include "shared/config.hpp"
#include "shared/variables.hpp"

namespace tally {

// NVRAM is written once, when the menu closes.
struct Preferences {
  std::string default_entry;
  std::string preferred_entry;
  std::optional<Timeout> timeout;
  std::optional<uint32_t> console_mode;

  static Preferences read(Variables& variables);
  // Writes only what differs from `before`.
  Status write(const Preferences& before, Variables& variables) const;

  // Each of these changes a preference, and returns a line that says what holds now.
  std::string toggle_default(const std::string& id);
  std::string toggle_preferred(const std::string& id);
  // These step the timeout through unset, disabled, forced, hidden, 1 s, 2 s and so on.
  std::string raise_timeout();
  std::string lower_timeout();
};

}  // namespace tally
