#pragma once

#include <string>
#include <string_view>
#include <vector>

#include "userspace/base/error.hpp"

namespace tally {

// Durable changes to files, with a record of them. In a dry run there is only the record.
class Changes {
 public:
  enum class Mode { Real, DryRun };

  explicit Changes(Mode mode) : mode_(mode) {}

  bool is_dry_run() const { return mode_ == Mode::DryRun; }
  // Replaces the file, and creates the directories above it. It does nothing if the file holds these bytes.
  void write(const Path& file, std::string_view bytes);
  // Removes the file, and then the directories up to `limit` that this leaves empty. It does nothing if there
  // is no such file.
  void remove(const Path& file, const Path& limit);

  std::vector<Path> written;
  std::vector<Path> removed;
  // The notes say what else was done, or left undone.
  std::vector<std::string> notes;
  // The warnings say what will not work as the user may expect. They are shown even when the rest is not.
  std::vector<std::string> warnings;

 private:
  Mode mode_;
};

}  // namespace tally
