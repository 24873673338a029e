#include "efi/firmware/text_console.hpp"

#include <array>

namespace tally {
namespace {

// "auto" takes at most this size, since beyond it the letters are too small to read.
constexpr size_t kReadableColumns = 128;

UINTN attribute_of(Style style) {
  switch (style) {
    case Style::Plain: return EFI_LIGHTGRAY;
    case Style::Faint: return EFI_CYAN;  // dark grey is nearly black on many screens
    case Style::Strong: return EFI_WHITE;
    case Style::Accent: return EFI_LIGHTCYAN;
    case Style::Good: return EFI_LIGHTGREEN;
    case Style::Caution: return EFI_YELLOW;
    case Style::Bad: return EFI_LIGHTRED;
    case Style::Selected: return EFI_BLACK | EFI_BACKGROUND_LIGHTGRAY;
  }
  __builtin_unreachable();
}

}  // namespace

std::optional<ScreenSize> TextConsole::size_in(uint32_t mode) const {
  UINTN columns = 0;
  UINTN rows = 0;
  if (output_ == nullptr || output_->QueryMode(output_, mode, &columns, &rows) != EFI_SUCCESS)
    return std::nullopt;
  return ScreenSize{columns, rows};
}

ScreenSize TextConsole::size() {
  return size_in(current_mode()).value_or(ScreenSize());
}

void TextConsole::set_mode(const ConsoleMode& mode) {
  if (!firmware_mode_) firmware_mode_ = current_mode();
  uint32_t wanted = mode.kind == ConsoleMode::Kind::Numbered ? mode.number : *firmware_mode_;
  if (mode.kind == ConsoleMode::Kind::Auto || mode.kind == ConsoleMode::Kind::Largest) {
    size_t most_cells = 0;
    for (uint32_t number = 0; number < mode_count(); ++number) {
      const ScreenSize found = size_in(number).value_or(ScreenSize{0, 0});
      if (mode.kind == ConsoleMode::Kind::Auto && found.columns > kReadableColumns) continue;
      if (found.columns * found.rows <= most_cells) continue;
      most_cells = found.columns * found.rows;
      wanted = number;
    }
  }
  if (wanted != current_mode() && size_in(wanted)) output_->SetMode(output_, wanted);
}

uint32_t TextConsole::next_mode() {
  const uint32_t start = current_mode();
  for (uint32_t step = 1; step < mode_count() && current_mode() == start; ++step) {
    set_mode({ConsoleMode::Kind::Numbered, (start + step) % mode_count()});
  }
  return current_mode();
}

void TextConsole::clear() {
  if (output_ == nullptr) return;
  output_->EnableCursor(output_, FALSE);
  output_->SetAttribute(output_, attribute_of(Style::Plain));
  output_->ClearScreen(output_);
}

void TextConsole::move_to(size_t column, size_t row) {
  if (output_ != nullptr) output_->SetCursorPosition(output_, column, row);
}

void TextConsole::write(std::u16string_view text, Style style) {
  if (output_ == nullptr) return;
  std::u16string copy(text);
  output_->SetAttribute(output_, attribute_of(style));
  output_->OutputString(output_, wide(copy));
}

std::optional<Key> TextConsole::read_key(std::optional<uint32_t> milliseconds) {
  constexpr uint64_t kTicksPerMillisecond = 10'000;
  EFI_BOOT_SERVICES& boot = firmware_.boot();
  EFI_EVENT timer = nullptr;
  if (firmware_.system.ConIn == nullptr ||
      boot.CreateEvent(EVT_TIMER, 0, nullptr, nullptr, &timer) != EFI_SUCCESS) {
    return std::nullopt;
  }
  std::optional<Key> key;
  if (!milliseconds ||
      boot.SetTimer(timer, TimerRelative, *milliseconds * kTicksPerMillisecond) == EFI_SUCCESS) {
    // The firmware's own watchdog would reset the machine while a person thinks.
    firmware_.set_watchdog(0);
    key = await_key(timer);
    firmware_.set_watchdog(kFirmwareWatchdogSeconds);
  }
  boot.CloseEvent(timer);
  return key;
}

std::optional<Key> TextConsole::await_key(EFI_EVENT timer) {
  constexpr uint32_t kScanCodeBase = static_cast<uint32_t>(Key::Up) - SCAN_UP;
  SIMPLE_INPUT_INTERFACE* input = firmware_.system.ConIn;
  // The timer comes first, so that a keyboard that is always ready cannot outlast it.
  std::array events{timer, input->WaitForKey};
  UINTN fired = 1;
  // A key that came before the time was up still counts.
  while (fired == 1 && firmware_.boot().WaitForEvent(events.size(), events.data(), &fired) == EFI_SUCCESS) {
    EFI_INPUT_KEY pressed{};
    const EFI_STATUS status = input->ReadKeyStroke(input, &pressed);
    if (status != EFI_SUCCESS && status != EFI_NOT_READY) break;
    if (pressed.ScanCode != SCAN_NULL) return static_cast<Key>(kScanCodeBase + pressed.ScanCode);
    if (pressed.UnicodeChar != 0)
      return pressed.UnicodeChar == '\n' ? Key::Enter : key_of(pressed.UnicodeChar);
  }
  return std::nullopt;
}

}  // namespace tally
