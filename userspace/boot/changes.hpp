#pragma once

#include <string>
#include <string_view>
#include <vector>

#include "userspace/platform/error.hpp"

namespace tally {

// Durable changes to files, with a record of them. In a dry run there is only the record.
class Changes {
 public:
  enum class Mode { Real, DryRun };

  explicit Changes(Mode mode) : mode_(mode) {}

  bool is_dry_run() const { return mode_ == Mode::DryRun; }
  // Creates the directories above it. Does nothing if the file holds these bytes.
  void write(const Path& file, std::string_view bytes);
  // Also removes the directories that this leaves empty, up to `limit`. Does nothing if there is no such
  // file.
  void remove(const Path& file, const Path& limit);

  std::vector<Path> written;
  std::vector<Path> removed;
  // What else was done, or left undone.
  std::vector<std::string> notes;
  // What will not work as the user may expect. These are shown even when the rest is not.
  std::vector<std::string> warnings;

 private:
  Mode mode_;
};

}  // namespace tally
