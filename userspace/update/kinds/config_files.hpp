#pragma once

#include "userspace/update/state/store.hpp"

namespace tally::update {

struct FileAccess {
  uint32_t permissions;
  // The file takes the owner and the mode of the one that it replaces, but stays closed to those whom
  // `permissions` do not let read it.
  bool inherits;
};

// A file of the system that a release may take over. Beside NAME stand the mark .NAME.tallyboot, and what was
// there before as .NAME.tallyboot-original, so both stay with the root that has the file. Each method is safe
// to repeat after a crash.
class ManagedFile {
 public:
  ManagedFile(FileSystem& files, Progress& progress, Path path)
      : files_(files), progress_(progress), path_(std::move(path)) {}

  // Each of these returns whether the file has changed since `confirm` was last called.
  bool place(Store& store, const Payload& payload, FileAccess access);
  // Brings back the original, or removes the file if there was none.
  bool give_back();
  // Records that the programs which read the file have been told.
  void confirm();

 private:
  Path beside(std::string_view suffix) const;
  Path mark() const { return beside(".tallyboot"); }
  Path original() const { return beside(".tallyboot-original"); }
  bool is_listed(const Path& path) const;
  std::string digest() const;
  void save_edit(const std::string& mark);

  FileSystem& files_;
  Progress& progress_;
  Path path_;
  // This is the mark that `confirm` leaves. An empty one is removed.
  std::optional<std::string> confirmed_mark_;
};

}  // namespace tally::update
