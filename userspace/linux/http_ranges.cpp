#include "userspace/linux/http_ranges.hpp"

#include <charconv>

namespace tally {
namespace {

// Apache takes 200 ranges, and most servers take 8 KiB in a header.
constexpr size_t kMaxRangesPerRequest = 100;
constexpr size_t kMaxSpans = 80;
// A request costs about as much time as this many bytes.
constexpr uint64_t kGapWorthARequest = 4096;
constexpr size_t kMaxPartHeaderBytes = 4096;

}  // namespace

uint64_t end_of(Range range) {
  return range.offset + std::min(range.length, UINT64_MAX - range.offset);
}

std::string range_header(const Ranges& ranges) {
  std::string text;
  for (const Range range : ranges) {
    text += format_text("{}{}-{}", text.empty() ? "" : ",", range.offset,
                        end_of(range) == UINT64_MAX ? "" : decimal(end_of(range) - 1));
  }
  return text;
}

std::optional<Range> parse_content_range(std::string_view value) {
  constexpr std::string_view kUnit = "bytes";
  value = trim(value);
  if (!equal_any_case(value.substr(0, kUnit.size()), kUnit)) return std::nullopt;
  value = trim(value.substr(kUnit.size()));
  uint64_t first = 0;
  uint64_t last = 0;
  const auto [dash, error] = std::from_chars(value.begin(), value.end(), first);
  if (error != std::errc() || dash == value.end() || *dash != '-') return std::nullopt;
  if (std::from_chars(dash + 1, value.end(), last).ec != std::errc() || last < first || last == UINT64_MAX)
    return std::nullopt;
  return Range{first, last - first + 1};
}

RangePicker::RangePicker(Ranges wanted, const Sink& sink) : wanted_(std::move(wanted)), sink_(sink) {
  std::vector<uint64_t> gaps;
  for (size_t i = 1; i < wanted_.size(); ++i) gaps.push_back(wanted_[i].offset - end_of(wanted_[i - 1]));
  std::ranges::sort(gaps, std::greater());
  spanned_gap_ = std::max(kGapWorthARequest, gaps.size() < kMaxSpans ? 0 : gaps[kMaxSpans - 1]);
}

Ranges RangePicker::next_batch() const {
  const auto first = wanted_.begin() + static_cast<std::ptrdiff_t>(next_);
  return {first, first + static_cast<std::ptrdiff_t>(std::min(kMaxRangesPerRequest, wanted_.size() - next_))};
}

Range RangePicker::next_span() const {
  size_t last = next_;
  while (last + 1 < wanted_.size() && wanted_[last + 1].offset - end_of(wanted_[last]) <= spanned_gap_)
    ++last;
  return {position(), end_of(wanted_[last]) - position()};
}

bool RangePicker::take(uint64_t position, std::string_view bytes) {
  if (is_done() || position > this->position()) return false;
  while (!is_done() && this->position() - position < bytes.size()) {
    Range& range = wanted_[next_];
    const std::string_view part = bytes.substr(range.offset - position, range.length);
    range = {range.offset + part.size(), range.length - part.size()};
    if (range.length == 0) ++next_;
    sink_(part);
  }
  return true;
}

bool MultipartReader::add(std::string_view bytes, RangePicker& picker) {
  while (!bytes.empty()) {
    if (part_.length > 0) {
      const std::string_view piece = bytes.substr(0, part_.length);
      if (!picker.take(part_.offset, piece)) return false;
      part_ = {part_.offset + piece.size(), part_.length - piece.size()};
      bytes.remove_prefix(piece.size());
      continue;
    }
    const char next = bytes.front();
    bytes.remove_prefix(1);
    if (++header_bytes_ > kMaxPartHeaderBytes || (next == '\n' && !end_line())) return false;
    if (next != '\n' && next != '\r') line_ += next;
  }
  return true;
}

bool MultipartReader::end_line() {
  constexpr std::string_view kHeader = "content-range:";
  const std::string line = lower_case(std::exchange(line_, ""));
  if (line.starts_with(kHeader)) {
    announced_ = parse_content_range(line.substr(kHeader.size()));
    return announced_ && announced_->offset >= part_.offset;
  }
  if (line.empty() && announced_) {
    part_ = *std::exchange(announced_, std::nullopt);
    header_bytes_ = 0;
  }
  return true;
}

}  // namespace tally
