// The screen and keyboard that the menu uses. It includes no firmware header.
#pragma once

#include <cstdint>
#include <optional>
#include <string_view>

#include "shared/config.hpp"

namespace tally {

// A key is a UTF-16 character, or one of these. They are UEFI's scan codes, moved out of the characters'
// range.
enum class Key : uint32_t {
  Backspace = 0x08,
  Enter = 0x0D,
  Up = 0x10001,
  Down,
  Right,
  Left,
  Home,
  End,
  Insert,
  Delete,
  PageUp,
  PageDown,
  F1,
  F2,
  F3,
  F10 = 0x10014,
  Escape = 0x10017,
  VolumeUp = 0x10080,
  VolumeDown,
  Suspend = 0x10102,
};

constexpr Key key_of(char16_t character) {
  return static_cast<Key>(character);
}

constexpr Key control(char letter) {
  return static_cast<Key>(letter - 'a' + 1);
}

enum class Style { Plain, Faint, Strong, Accent, Good, Caution, Bad, Selected };

struct ScreenSize {
  size_t columns = 80;
  size_t rows = 25;
};

class Console {
 public:
  virtual ~Console() = default;

  virtual ScreenSize size() = 0;
  virtual void set_mode(const ConsoleMode& mode) = 0;
  // Switches to the next mode that works, and returns its number.
  virtual uint32_t next_mode() = 0;
  virtual void clear() = 0;
  virtual void move_to(size_t column, size_t row) = 0;
  virtual void write(std::u16string_view text, Style style) = 0;
  // Waits for a key. Returns nothing once the time is up, or if there is no keyboard.
  virtual std::optional<Key> read_key(std::optional<uint32_t> milliseconds) = 0;
};

}  // namespace tally
