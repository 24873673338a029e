// What the menu shows.
#include <algorithm>

#include "efi/menu/menu.hpp"
#include "shared/product.hpp"
#include "shared/text.hpp"
#include "shared/unicode.hpp"

namespace tally {
namespace {

Style style_of(EntryState state) {
  if (state == EntryState::Good) return Style::Good;
  return state == EntryState::Bad ? Style::Bad : Style::Caution;
}

}  // namespace

void Menu::draw(std::optional<uint32_t> seconds) {
  Line note = screen_.line(context_.notice, Style::Caution);
  if (!message_.empty()) note = screen_.line(message_, Style::Strong);

  Line detail = screen_.line("", Style::Plain);
  if (seconds) {
    const std::string_view outcome = context_.planned ? "Booting in " : "Returning to the firmware in ";
    detail = screen_.line(concat({outcome, decimal(*seconds), " s."}), Style::Strong);
  } else if (!catalog_.entries.empty()) {
    const std::string cause = cause_of(selected_);
    detail = screen_.line(cause.empty() ? catalog_.entries[selected_].id : cause,
                          cause.empty() ? Style::Plain : Style::Bad);
  }
  screen_.show(entry_lines(), note, detail,
               "Enter boot   e edit   d prefer   p status   f firmware   h help");
}

std::vector<Line> Menu::entry_lines() {
  const size_t count = catalog_.entries.size();
  if (count == 0) return {screen_.line("   There are no entries.", Style::Plain)};
  const bool scrolls = count > screen_.body_rows();
  const size_t rows = scrolls ? screen_.body_rows() - 1 : count;
  first_shown_ =
      std::clamp(first_shown_, selected_ - std::min(selected_, rows - 1), std::min(selected_, count - rows));

  std::vector<Line> lines;
  for (size_t index = first_shown_; index < first_shown_ + rows; ++index) lines.push_back(entry_line(index));
  if (scrolls) {
    lines.push_back(screen_.line(concat({"   ", decimal(first_shown_), " more above, ",
                                         decimal(count - rows - first_shown_), " below"}),
                                 Style::Faint));
  }
  return lines;
}

Line Menu::entry_line(size_t index) const {
  const Entry& entry = catalog_.entries[index];
  const bool is_broken = !entry.is_bad() && !cause_of(index).empty();
  std::string state = is_broken ? "cannot start" : describe_state(entry.file.name);
  if (entry.kind == EntryKind::Automatic && !is_broken) state.clear();
  const std::u16string right = to_utf16(concat({" ", state, " "}));
  const std::string left = concat({index == context_.planned ? " ► " : "   ", titles_[index]});
  const size_t room = screen_.width() - std::min(right.size(), screen_.width() - 3);
  if (index == selected_) return {{fit_to_width(left, room) + right, Style::Selected}};
  return {{fit_to_width(left, room), Style::Plain},
          {right, is_broken ? Style::Bad : style_of(entry.state())}};
}

std::string Menu::cause_of(size_t index) const {
  const Entry& entry = catalog_.entries[index];
  if (!context_.causes[index].empty()) return context_.causes[index];
  return check_files(entry, volumes_[entry.file.partition]).cause();
}

std::vector<std::string> Menu::status_page() const {
  std::vector<std::string> texts;
  const auto add = [&](std::string_view label, std::string_view value) {
    if (!value.empty()) texts.push_back(concat({label, ": ", value}));
  };
  for (const Variable& variable :
       {var::kInfo, var::kFirmwareType, var::kFirmwareInfo, var::kDevicePartUuid}) {
    add(variable.name, variables_.get_text(variable).value_or(""));
  }
  add("Secure Boot", secure_boot_is_on(variables_) ? "on" : "off");
  if (!catalog_.entries.empty()) {
    const Entry& entry = catalog_.entries[selected_];
    add("Entry", entry.file.name.file_name());
    add("Image", entry.image);
    for (const EntryPart& part : entry.parts()) add(part.key, part.path);
    add("Options", entry.options);
  }
  for (size_t i = 0; i < catalog_.entries.size(); ++i) add(catalog_.entries[i].id, context_.causes[i]);
  for (const RejectedEntry& entry : catalog_.rejected) add(entry.file.path(), entry.cause);
  for (const auto* problems : {&catalog_.esp_problems, &catalog_.xbootldr_problems}) {
    for (const Problem& problem : *problems) texts.push_back(problem.text());
  }
  return texts;
}

std::vector<std::string> Menu::help_page() {
  return {"Up Down j k   move; also PgUp, PgDn, Home, End and 1 to 9",
          "l w a s       move to Linux, Windows, macOS or the shell",
          "Enter         boot",
          "e             edit the options, for this boot",
          "d  D          make it the preferred, or the default, entry",
          "t  T          raise or lower the timeout",
          "r  R          next console mode, or the configured one",
          "p             status, and every fault in the entries",
          "f             the firmware's setup",
          "B  O  Q       reboot, power off, or return to the firmware"};
}

}  // namespace tally
