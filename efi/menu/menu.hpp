#pragma once

#include <optional>
#include <string>
#include <vector>

#include "efi/machine.hpp"
#include "efi/menu/preferences.hpp"
#include "efi/menu/screen.hpp"
#include "shared/automatic.hpp"
#include "shared/catalog.hpp"

namespace tally {

struct Choice {
  enum class Kind { FollowPlan, Entry, Exit, Action };

  static Choice of(Automatic action) { return {.kind = Kind::Action, .action = action}; }

  Kind kind = Kind::FollowPlan;
  size_t entry = 0;
  std::optional<std::string> edited_options = std::nullopt;
  Automatic action = Automatic::Reboot;
};

// What the menu shows beside the entries.
struct MenuContext {
  std::optional<size_t> planned;    // the entry that boots if nobody chooses
  std::string notice;               // why that is not the wanted one, or what has just failed
  std::vector<std::string> causes;  // for each entry, why it did not start in this boot; or empty
};

class Menu {
 public:
  Menu(Console& console, Machine& machine, Variables& variables, const Volumes& volumes,
       const Catalog& catalog, MenuContext menu_context);

  // Returns what was chosen. It touches the screen only if the menu opens.
  Choice run(const Timeout& timeout);
  // Stores the preferences that the keys have changed.
  Status save() const { return preferences_.write(stored_preferences_, variables_); }
  bool was_opened() const { return opened_; }

 private:
  void open();
  Choice handle_keys(std::optional<uint32_t> seconds);
  // Waits for a key. Returns nothing once the menu has been idle for too long.
  std::optional<Key> await_key();
  std::optional<Choice> press(Key key);
  std::optional<size_t> entry_for(Key key, size_t from) const;
  bool move(Key key);
  void adjust(Key key);
  std::optional<Choice> edit();
  std::optional<Choice> confirm_setup();
  void show_page(const std::vector<std::string>& texts);

  // These are in menu_view.cpp.
  void draw(std::optional<uint32_t> seconds);
  std::vector<Line> entry_lines();
  Line entry_line(size_t index) const;
  std::string cause_of(size_t index) const;
  std::vector<std::string> status_page() const;
  static std::vector<std::string> help_page();

  Console& console_;
  Machine& machine_;
  Screen screen_;
  Variables& variables_;
  const Volumes& volumes_;
  const Catalog& catalog_;
  MenuContext context_;
  Preferences stored_preferences_;
  Preferences preferences_;
  std::vector<std::string> titles_;
  std::string message_;
  // The menu closes at this time, in microseconds since the reset. It is absent if the menu waits for ever.
  std::optional<uint64_t> closing_time_;
  size_t selected_;
  size_t first_shown_ = 0;
  bool opened_ = false;
};

}  // namespace tally
