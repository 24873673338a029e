#include "efi/menu/menu.hpp"

#include <algorithm>

#include "efi/menu/line_editor.hpp"
#include "shared/text.hpp"
#include "shared/titles.hpp"
#include "shared/uki.hpp"

namespace tally {
namespace {

constexpr uint32_t kKeyPollMilliseconds = 100;
constexpr uint32_t kSecond = 1000;
constexpr uint32_t kIdleMilliseconds = 300 * kSecond;
constexpr uint64_t kLongestMicroseconds = uint64_t{30} * 60 * 1'000'000;

bool is_any(Key key, std::initializer_list<Key> keys, std::string_view characters = "") {
  return std::find(keys.begin(), keys.end(), key) != keys.end() ||
         std::any_of(characters.begin(), characters.end(),
                     [key](char c) { return static_cast<Key>(c) == key; });
}

bool has_letter(const Entry& entry, Key key) {
  if (key == key_of('l')) return entry.is_kernel() && !entry.is_bad();
  return (key == key_of('w') && entry.id == "auto-windows") ||
         (key == key_of('a') && entry.id == "auto-osx") ||
         (key == key_of('s') && entry.id == "auto-efi-shell");
}

}  // namespace

Menu::Menu(Console& console, Machine& machine, Variables& variables, const Volumes& volumes,
           const Catalog& catalog, MenuContext menu_context)
    : console_(console),
      machine_(machine),
      screen_(console),
      variables_(variables),
      volumes_(volumes),
      catalog_(catalog),
      context_(std::move(menu_context)),
      selected_(context_.planned.value_or(0)) {}

Choice Menu::run(const Timeout& timeout) {
  if (timeout.mode == Timeout::Mode::Disabled) return {};
  if (timeout.mode == Timeout::Mode::Hidden) {
    // The firmware keeps the keys that came while the entries were read, so that time counts as waiting.
    // Half is always left, since some firmware wakes the keyboard only when it is first asked.
    const auto key = console_.read_key(kKeyPollMilliseconds -
                                       std::min(kKeyPollMilliseconds / 2, machine_.milliseconds_running()));
    if (!key) return {};
    // An action, such as opening the firmware's setup, is too much for one stray byte.
    const auto entry = entry_for(*key, selected_);
    if (entry && !catalog_.entries[*entry].image.empty()) return {Choice::Kind::Entry, *entry};
  }
  open();
  // Noise on a serial line looks like a key, so a menu that a key opened or stopped does not wait for ever.
  if (timeout.mode != Timeout::Mode::Forced)
    closing_time_ = machine_.microseconds_since_reset().value_or(0) + kLongestMicroseconds;
  Choice choice =
      handle_keys(timeout.mode == Timeout::Mode::Countdown ? std::optional(timeout.seconds) : std::nullopt);
  // What noise changed must not reach later boots.
  if (choice.kind == Choice::Kind::FollowPlan) preferences_ = stored_preferences_;
  console_.clear();
  return choice;
}

void Menu::open() {
  opened_ = true;
  preferences_ = stored_preferences_ = Preferences::read(variables_);
  titles_ = shown_titles(catalog_.entries);
  const auto& mode = preferences_.console_mode;
  console_.set_mode(mode ? ConsoleMode{ConsoleMode::Kind::Numbered, *mode} : catalog_.config.console_mode);
  screen_.reset();
}

Choice Menu::handle_keys(std::optional<uint32_t> seconds) {
  while (seconds != 0U) {
    draw(seconds);
    const auto key = seconds ? console_.read_key(kSecond) : await_key();
    if (!key && !seconds) break;
    if (!key) {
      --*seconds;
      continue;
    }
    seconds.reset();
    message_.clear();
    if (auto choice = press(*key)) return std::move(*choice);
  }
  return {};
}

std::optional<Key> Menu::await_key() {
  if (!closing_time_) return console_.read_key(std::nullopt);
  if (machine_.microseconds_since_reset() > closing_time_) return std::nullopt;
  return console_.read_key(kIdleMilliseconds);
}

std::optional<Choice> Menu::press(Key key) {
  if (key == key_of('Q')) return Choice{Choice::Kind::Exit};
  if (key == key_of('O')) return Choice::of(Automatic::PowerOff);
  if (key == key_of('B')) return Choice::of(Automatic::Reboot);
  if (is_any(key, {Key::F2, Key::F10, Key::Delete, Key::Escape}, "f")) return confirm_setup();
  if (is_any(key, {Key::F1}, "h?H")) show_page(help_page());
  if (is_any(key, {}, "pPv")) show_page(status_page());
  if (key == control('l')) screen_.reset();
  if (catalog_.entries.empty() || move(key)) return std::nullopt;
  if (is_any(key, {Key::Enter, Key::Right, Key::F3, Key::Suspend}))
    return Choice{Choice::Kind::Entry, selected_};
  if (is_any(key, {}, "eE")) return edit();
  adjust(key);
  return std::nullopt;
}

std::optional<size_t> Menu::entry_for(Key key, size_t from) const {
  const size_t count = catalog_.entries.size();
  if (is_any(key, {}, "123456789") && static_cast<size_t>(key) - '1' < count)
    return static_cast<size_t>(key) - '1';
  for (size_t i = 0; i < count; ++i) {
    if (has_letter(catalog_.entries[(from + i) % count], key)) return (from + i) % count;
  }
  return std::nullopt;
}

bool Menu::move(Key key) {
  const size_t before = selected_;
  const size_t last = catalog_.entries.size() - 1;
  if (is_any(key, {Key::Up, Key::VolumeUp}, "kK")) selected_ -= std::min<size_t>(selected_, 1);
  if (is_any(key, {Key::Down, Key::VolumeDown}, "jJ")) selected_ = std::min(selected_ + 1, last);
  if (key == Key::PageUp) selected_ -= std::min(selected_, screen_.body_rows());
  if (key == Key::PageDown) selected_ = std::min(selected_ + screen_.body_rows(), last);
  if (key == Key::Home) selected_ = 0;
  if (key == Key::End) selected_ = last;
  selected_ = entry_for(key, selected_ + 1).value_or(selected_);
  return selected_ != before;
}

void Menu::adjust(Key key) {
  const std::string& id = catalog_.entries[selected_].id;
  if (key == key_of('d')) message_ = preferences_.toggle_preferred(id);
  if (key == key_of('D')) message_ = preferences_.toggle_default(id);
  if (is_any(key, {}, "t+")) message_ = preferences_.raise_timeout();
  if (is_any(key, {}, "T-")) message_ = preferences_.lower_timeout();
  if (!is_any(key, {}, "rR")) return;
  preferences_.console_mode = key == key_of('r') ? std::optional(console_.next_mode()) : std::nullopt;
  if (!preferences_.console_mode) console_.set_mode(catalog_.config.console_mode);
  message_ = concat({"Console mode: ",
                     preferences_.console_mode ? decimal(*preferences_.console_mode) : "as in loader.conf"});
  screen_.reset();
}

std::optional<Choice> Menu::edit() {
  const Entry& entry = catalog_.entries[selected_];
  if (!catalog_.config.editor || entry.kind == EntryKind::Automatic) {
    message_ =
        catalog_.config.editor ? "This entry has no options." : "loader.conf has turned the editor off.";
    return std::nullopt;
  }
  const std::string built_in = built_in_options(volumes_[entry.file.partition], entry);
  if (!built_in.empty() && secure_boot_is_on(variables_)) {
    message_ = "Secure Boot forbids changing this image's options.";
    return std::nullopt;
  }
  LineEditor editor(entry.options.empty() ? built_in : entry.options);
  while (true) {
    screen_.show(entry_lines(), screen_.line("Options, for this boot only:", Style::Plain),
                 editor.view(screen_.width()),
                 "Enter boot   Esc cancel   Ctrl+W cut word   Ctrl+K cut to end");
    const Key key = await_key().value_or(Key::Escape);
    if (key == Key::Enter) return Choice{Choice::Kind::Entry, selected_, editor.text()};
    if (key == Key::Escape || key == control('c') || key == control('g')) return std::nullopt;
    editor.press(key);
  }
}

std::optional<Choice> Menu::confirm_setup() {
  if (!firmware_has_setup(variables_)) {
    message_ = "This firmware cannot be asked for its setup.";
    return std::nullopt;
  }
  message_ = "Press Enter to reboot into the firmware's setup.";
  draw(std::nullopt);
  message_.clear();
  if (await_key() != Key::Enter) return std::nullopt;
  return Choice::of(Automatic::FirmwareSetup);
}

void Menu::show_page(const std::vector<std::string>& texts) {
  std::vector<Line> lines;
  const auto flush = [&] {
    const Line blank = screen_.line("", Style::Plain);
    screen_.show(std::exchange(lines, {}), blank, blank, "Press any key.");
    await_key();
  };
  for (const std::string& text : texts) {
    const std::u16string wide = to_utf16(text);
    for (size_t at = 0; at < wide.size(); at += screen_.width()) {
      if (lines.size() == screen_.body_rows()) flush();
      lines.push_back(
          screen_.line(to_utf8(std::u16string_view(wide).substr(at, screen_.width())), Style::Plain));
    }
  }
  flush();
}

}  // namespace tally
