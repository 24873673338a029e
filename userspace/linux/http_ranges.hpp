// Asks a web server for parts of a file, and picks them out of whatever it answers.
#pragma once

#include "userspace/base/error.hpp"
#include "userspace/base/stream.hpp"

namespace tally {

// They are in ascending order, and neither overlap nor are empty.
using Ranges = std::vector<Range>;

// Returns where the range ends, or the largest number if it has no end.
uint64_t end_of(Range range);
// Returns the value of a Range header after "bytes=".
std::string range_header(const Ranges& ranges);
// Parses the value of a Content-Range header, such as "bytes 5-9/20".
std::optional<Range> parse_content_range(std::string_view value);

// Passes on the wanted bytes of a file, in order, and drops all others.
class RangePicker {
 public:
  // The sink must outlive it.
  RangePicker(Ranges wanted, const Sink& sink);

  bool is_done() const { return next_ == wanted_.size(); }
  // Returns the position of the next byte that is wanted.
  uint64_t position() const { return is_done() ? UINT64_MAX : wanted_[next_].offset; }
  // Returns as many of the remaining ranges as servers take in one request.
  Ranges next_batch() const;
  // Returns one range, for a server that takes no more. It spans the smallest gaps, so that few requests do.
  Range next_span() const;
  // Takes the file's bytes from that position. Returns false if they begin behind the next wanted one.
  bool take(uint64_t position, std::string_view bytes);

 private:
  Ranges wanted_;
  const Sink& sink_;
  size_t next_ = 0;
  uint64_t spanned_gap_ = 0;
};

// Reads a body of the type multipart/byteranges. Each part states its length, so the boundary is not needed.
class MultipartReader {
 public:
  // Returns false if the body is malformed, if its parts are out of order, or if the picker refuses one.
  bool add(std::string_view bytes, RangePicker& picker);

 private:
  bool end_line();

  std::string line_;
  size_t header_bytes_ = 0;
  std::optional<Range> announced_;
  // This is what is left of the part whose bytes are arriving.
  Range part_{0, 0};
};

}  // namespace tally
