#pragma once

#include "userspace/files/file_system.hpp"
#include "userspace/files/state_file.hpp"
#include "userspace/update/state/journal.hpp"

namespace tally::update {

// Returns the updater's part of the state directory. Whoever changes anything holds a lock on it.
inline Path update_directory(const Path& state_directory) {
  return state_directory / "update";
}

// `reserve` takes this much, besides room for the journal itself.
constexpr uint64_t kReserveBytes = uint64_t{256} * 1024;

// The journal and its copy. The copy is written second, and nothing is done in between, so either will do.
class JournalFile {
 public:
  JournalFile(FileSystem& files, const Path& state_directory);

  // Returns the journal, which is empty if there is none yet. It changes nothing, and throws DamagedJournal
  // if neither file can be read.
  Journal read() const;
  // Reads the journal, and makes sure that it is durable in both files, so that it is safe to act on.
  Journal recover();
  void write(const Journal& journal);
  // Moves both files to other names, so that a new journal can begin after DamagedJournal.
  void set_aside() { file_.set_aside(); }

  // Sets space aside, so that a disk that fills up later still lets the transaction end.
  void reserve();
  void release_reserve();

 private:
  void store(std::string_view text);

  FileSystem& files_;
  Path directory_;
  StateFile<Journal> file_;
  // This text is known to be durable, and need not be written again.
  std::string written_;
};

}  // namespace tally::update
