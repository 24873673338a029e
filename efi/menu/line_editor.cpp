#include "efi/menu/line_editor.hpp"

#include <algorithm>

namespace tally {

void LineEditor::press(Key key) {
  const size_t before = cursor_ - std::min<size_t>(cursor_, 1);
  const size_t behind = std::min(cursor_ + 1, text_.size());
  if (key == Key::Left || key == control('b')) cursor_ = before;
  if (key == Key::Right || key == control('f')) cursor_ = behind;
  if (key == Key::Home || key == control('a')) cursor_ = 0;
  if (key == Key::End || key == control('e')) cursor_ = text_.size();
  if (key == Key::Up) cursor_ = previous_word();
  if (key == Key::Down) cursor_ = next_word();
  if (key == Key::Backspace) cut(before, cursor_);
  if (key == Key::Delete || key == control('d')) cut(cursor_, behind);
  if (key == control('w')) cut(previous_word(), cursor_);
  if (key == control('k')) cut(cursor_, text_.size());
  if (key >= key_of(u' ') && key < key_of(u'\xFFFF')) text_.insert(cursor_++, 1, static_cast<char16_t>(key));
}

Line LineEditor::view(size_t width) const {
  const size_t start = cursor_ - std::min(cursor_, width - 1);
  const std::u16string shown = fit_to_width(to_utf8(std::u16string_view(text_).substr(start, width)), width);
  const size_t at = cursor_ - start;
  return {{shown.substr(0, at), Style::Strong},
          {shown.substr(at, 1), Style::Selected},
          {shown.substr(at + 1), Style::Strong}};
}

size_t LineEditor::previous_word() const {
  size_t at = cursor_;
  while (at > 0 && text_[at - 1] == u' ') --at;
  while (at > 0 && text_[at - 1] != u' ') --at;
  return at;
}

size_t LineEditor::next_word() const {
  return std::min(text_.find_first_not_of(u' ', text_.find(u' ', cursor_)), text_.size());
}

void LineEditor::cut(size_t from, size_t to) {
  text_.erase(from, to - from);
  cursor_ = from;
}

}  // namespace tally
