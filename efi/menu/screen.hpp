// The menu's frame: a heading, a body, two lines of notes and a line of hints.
#pragma once

#include <string>
#include <vector>

#include "efi/menu/console.hpp"

namespace tally {

struct Span {
  std::u16string text;
  Style style = Style::Plain;

  bool operator==(const Span&) const = default;
};

using Line = std::vector<Span>;

// Returns the text cut or padded to `width`, and without control characters.
std::u16string fit_to_width(std::string_view text, size_t width);

class Screen {
 public:
  explicit Screen(Console& console) : console_(console) {}

  // Clears the screen and measures it again. Call it after the mode has changed, or something else has
  // printed.
  void reset();
  size_t width() const { return width_; }
  size_t body_rows() const;
  Line line(std::string_view text, Style style) const { return {{fit_to_width(text, width_), style}}; }

  // Draws the frame. Each line must be `width()` wide. Only the lines that changed are sent, which keeps a
  // serial console quick.
  void show(std::vector<Line> body, const Line& note, const Line& detail, std::string_view hints);

 private:
  Console& console_;
  ScreenSize size_;
  size_t width_ = 0;
  std::vector<Line> shown_;
};

}  // namespace tally
