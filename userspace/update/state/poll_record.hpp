#pragma once

#include "userspace/base/words.hpp"
#include "userspace/files/file_system.hpp"

namespace tally::update {

// What the polls of this boot have found. It is kept in /run, so that frequent polls wear out no flash.
struct PollRecord {
  // This counts the polls that have ended.
  uint32_t count = 0;
  // These describe the last of them. The error is empty if it succeeded.
  int64_t time = 0;
  std::string error;
  // A hawkBit server has asked for this interval.
  std::optional<uint32_t> server_seconds;
  // These are the last messages of their kinds that were heard, which are not sent again.
  std::string heard_feedback;
  std::string heard_attributes;
  Strings heard_problems;

  // Returns an empty record if there is none, or none that this release can read.
  static PollRecord read(FileSystem& files, const Path& system_root);
  void write(FileSystem& files, const Path& system_root) const;
  static PollRecord parse(std::string_view text);
  std::string serialize() const;
  // Returns the time and any error, as `--json` shows them.
  Json summary() const;
  // Returns the same for a person, or an empty text if there has been no poll.
  std::string describe() const;
};

}  // namespace tally::update
