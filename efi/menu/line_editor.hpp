#pragma once

#include <string>

#include "efi/menu/screen.hpp"
#include "shared/unicode.hpp"

namespace tally {

class LineEditor {
 public:
  explicit LineEditor(std::string_view text) : text_(to_utf16(text)), cursor_(text_.size()) {}

  void press(Key key);
  std::string text() const { return to_utf8(text_); }
  // Returns the part of the text around the cursor.
  Line view(size_t width) const;

 private:
  size_t previous_word() const;
  size_t next_word() const;
  void cut(size_t from, size_t to);

  std::u16string text_;
  size_t cursor_;
};

}  // namespace tally
