#include "efi/menu/preferences.hpp"

#include "shared/text.hpp"

namespace tally {
namespace {

using Mode = Timeout::Mode;

std::string toggle(std::string& chosen, std::string& rival, const std::string& id, std::string_view role) {
  chosen = equal_any_case(chosen, id) ? "" : lower_case(id);
  rival.clear();
  return concat({chosen.empty() ? "No longer the " : "Now the ", role, " entry."});
}

std::string describe(const std::optional<Timeout>& timeout) {
  return concat({"Timeout: ", timeout ? timeout->text() : "as in loader.conf"});
}

}  // namespace

Preferences Preferences::read(Variables& variables) {
  const auto text = [&](const Variable& variable) { return variables.get_text(variable).value_or(""); };
  return {text(var::kEntryDefault), text(var::kEntryPreferred), Timeout::parse(text(var::kTimeout)),
          parse_decimal(text(var::kConsoleMode))};
}

Status Preferences::write(const Preferences& before, Variables& variables) const {
  Status result = Done{};
  const auto store = [&](bool changed, const Variable& variable, std::string_view text) {
    if (changed && result) result = variables.set_text(variable, text);
  };
  store(default_entry != before.default_entry, var::kEntryDefault, default_entry);
  store(preferred_entry != before.preferred_entry, var::kEntryPreferred, preferred_entry);
  store(timeout != before.timeout, var::kTimeout, timeout ? timeout->text() : "");
  store(console_mode != before.console_mode, var::kConsoleMode, console_mode ? decimal(*console_mode) : "");
  return result;
}

std::string Preferences::toggle_default(const std::string& id) {
  return toggle(default_entry, preferred_entry, id, "default");
}

std::string Preferences::toggle_preferred(const std::string& id) {
  return toggle(preferred_entry, default_entry, id, "preferred");
}

std::string Preferences::raise_timeout() {
  if (!timeout) {
    timeout = {Mode::Disabled};
  } else if (timeout->mode == Mode::Disabled) {
    timeout = {Mode::Forced};
  } else if (timeout->mode == Mode::Forced) {
    timeout = {Mode::Hidden};
  } else {
    timeout = {Mode::Countdown, timeout->seconds + 1};
  }
  return describe(timeout);
}

std::string Preferences::lower_timeout() {
  if (!timeout || timeout->mode == Mode::Disabled) {
    timeout.reset();
  } else if (timeout->mode == Mode::Countdown) {
    timeout = {timeout->seconds > 1 ? Mode::Countdown : Mode::Hidden, timeout->seconds - 1};
  } else {
    timeout = {timeout->mode == Mode::Hidden ? Mode::Forced : Mode::Disabled};
  }
  return describe(timeout);
}

}  // namespace tally
