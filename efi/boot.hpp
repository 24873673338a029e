// One boot: discover, plan, menu, launch. It includes no firmware header, so host tests run it.
#pragma once

#include <string>
#include <vector>

#include "efi/launcher.hpp"
#include "efi/menu/menu.hpp"

namespace tally {

class Boot {
 public:
  Boot(const Volumes& volumes, Variables& variables, Machine& machine, Console& console)
      : volumes_(volumes), variables_(variables), machine_(machine), console_(console) {}

  // Boots the machine, and returns only if nothing took it over. `warnings` are passed on to the OS.
  void run(std::vector<std::string> warnings);

 private:
  void repair_renames();
  void check(std::string_view action, const Status& status);
  std::optional<StartedEntry> take_hibernated();
  void resume(const StartedEntry& hibernated);
  void discover();
  bool offers(const AutomaticEntry& automatic);
  void enrol_keys_unasked();
  void give_up(Timeout timeout);
  std::vector<BootPreference> consume_preferences();
  Timeout take_timeout();
  // Shows the menu, and shows it again whenever a selected entry fails. Returns false if the user asks to
  // exit to the firmware.
  bool run_menu(Timeout timeout, std::span<const Candidate> plan);
  MenuContext menu_context(std::span<const Candidate> plan) const;

  const Volumes& volumes_;
  Variables& variables_;
  Machine& machine_;
  Console& console_;
  Catalog catalog_;
  Launcher launcher_{volumes_, variables_, machine_, catalog_};
};

}  // namespace tally
