#include "efi/menu/screen.hpp"

#include <algorithm>

#include "shared/product.hpp"
#include "shared/unicode.hpp"

namespace tally {
namespace {

constexpr size_t kMargin = 2;
constexpr size_t kWidest = 100;
// The frame has three rows above the body and six below.
constexpr size_t kFrameRows = 9;
constexpr ScreenSize kSmallest{40, 12};

}  // namespace

std::u16string fit_to_width(std::string_view text, size_t width) {
  std::u16string wide = to_utf16(printable(text));
  if (wide.size() > width) wide.replace(width - 3, 3, u"...");
  wide.resize(width, u' ');
  return wide;
}

void Screen::reset() {
  size_ = console_.size();
  size_ = {std::max(size_.columns, kSmallest.columns), std::max(size_.rows, kSmallest.rows)};
  width_ = std::min(size_.columns - 2 * kMargin, kWidest);
  shown_.clear();
  console_.clear();
}

size_t Screen::body_rows() const {
  // The last row stays empty: writing to it scrolls some consoles.
  return size_.rows - kFrameRows - 1;
}

void Screen::show(std::vector<Line> body, const Line& note, const Line& detail, std::string_view hints) {
  constexpr std::u16string_view kName = u"" TALLYBOOT_NAME;
  const Line blank = line("", Style::Plain);
  const Line rule{{std::u16string(width_, u'─'), Style::Faint}};
  std::vector<Line> lines{{{std::u16string(kName), Style::Accent},
                           {fit_to_width(" " TALLYBOOT_VERSION, width_ - kName.size()), Style::Faint}},
                          rule,
                          blank};
  for (Line& each : body) lines.push_back(std::move(each));
  for (const Line& each : {blank, rule, note, detail, blank, line(hints, Style::Faint)})
    lines.push_back(each);

  if (lines.size() != shown_.size() && !shown_.empty()) reset();
  shown_.resize(lines.size());
  const size_t top = (size_.rows - std::min(size_.rows, lines.size())) / 2;
  for (size_t row = 0; row < lines.size(); ++row) {
    if (lines[row] == shown_[row]) continue;
    console_.move_to((size_.columns - width_) / 2, top + row);
    for (const Span& span : lines[row]) console_.write(span.text, span.style);
  }
  shown_ = std::move(lines);
}

}  // namespace tally
