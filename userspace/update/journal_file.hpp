#pragma once

#include "userspace/platform/file_system.hpp"
#include "userspace/update/journal.hpp"

namespace tally::update {

class DamagedJournal : public Error {
 public:
  using Error::Error;
};

// Within the state directory. Whoever changes anything holds a lock on it.
inline Path update_directory(const Path& state_directory) {
  return state_directory / "update";
}

// The journal and its copy. The copy is written second, and nothing is done in between, so either will do.
class JournalFile {
 public:
  JournalFile(FileSystem& files, const Path& state_directory)
      : files_(files), directory_(update_directory(state_directory)) {}

  // Changes nothing. Empty if there is none yet.
  Journal read() const;
  // Also makes sure that what it returns is durable in both files, so that it is safe to act on.
  Journal recover();
  void write(const Journal& journal);
  // After DamagedJournal: keeps both files under other names.
  void set_aside();

  // Sets space aside, so that a disk that fills up later still lets the transaction end.
  void reserve();
  void release_reserve();

 private:
  void store(std::string_view text);

  FileSystem& files_;
  Path directory_;
  // What is known to be durable, and need not be written again.
  std::string written_;
};

// What `reserve` takes, besides room for the journal itself.
constexpr uint64_t kReserveBytes = uint64_t{256} * 1024;

}  // namespace tally::update
