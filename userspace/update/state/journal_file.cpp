#include "userspace/update/state/journal_file.hpp"

namespace tally::update {
namespace {

constexpr size_t kMaxJournalBytes = size_t{4} * 1024 * 1024;
constexpr const char* kFirstFile = "journal";
constexpr const char* kCopyFile = "journal.copy";
constexpr const char* kReserveFile = "reserve";

}  // namespace

Journal JournalFile::read() const {
  return read_either().journal;
}

JournalFile::Contents JournalFile::read_either() const {
  std::string faults;
  for (const Path& path : {directory_ / kFirstFile, directory_ / kCopyFile}) {
    try {
      if (const auto text = files_.read_text(path, kMaxJournalBytes)) return {Journal::parse(*text), *text};
    } catch (const NewerFormat& error) {
      throw NewerFormat(format_text("{}: {}; upgrade to read it", path.native(), error.what()));
    } catch (const Error& error) {
      faults += format_text("{}: {}; ", path.native(), error.what());
    }
  }
  if (faults.empty()) return {};
  throw DamagedJournal(faults +
                       "check the disk, and then 'tallyupdate install --force' starts a new journal");
}

Journal JournalFile::recover() {
  const Contents contents = read_either();
  const std::string& text = contents.text;
  if (text.empty()) return {};
  const auto holds_it = [&](const char* name) {
    try {
      return files_.read_text(directory_ / name, kMaxJournalBytes) == text;
    } catch (const Error&) {
      return false;
    }
  };
  // A killed run may have renamed a file without syncing the directory.
  files_.sync(directory_);
  if (!holds_it(kFirstFile) || !holds_it(kCopyFile)) store(text);
  written_ = text;
  return contents.journal;
}

void JournalFile::write(const Journal& journal) {
  const std::string text = journal.serialize();
  if (text.size() > kMaxJournalBytes)
    throw Error("the journal would be too large; lower 'keep', or ship fewer files");
  if (std::exchange(written_, "") != text) store(text);
  written_ = text;
}

void JournalFile::store(std::string_view text) {
  try {
    files_.replace(directory_ / kFirstFile, text);
  } catch (const Error&) {
    release_reserve();
    files_.replace(directory_ / kFirstFile, text);
  }
  try {
    files_.replace(directory_ / kCopyFile, text);
  } catch (const Error&) {
    // No copy is safer than one that is out of date.
    files_.erase(directory_ / kCopyFile);
  }
}

void JournalFile::set_aside() {
  for (const Path& path : {directory_ / kFirstFile, directory_ / kCopyFile}) {
    if (files_.exists(path)) files_.rename(path, path.string() + ".damaged");
  }
  files_.sync(directory_);
}

void JournalFile::reserve() {
  const uint64_t wanted = kReserveBytes + 2 * files_.size_of(directory_ / kFirstFile).value_or(0);
  if (files_.size_of(directory_ / kReserveFile).value_or(0) >= wanted - kReserveBytes / 2) return;
  files_.replace(directory_ / kReserveFile, std::string(wanted, '\xFF'));
}

void JournalFile::release_reserve() {
  files_.erase(directory_ / kReserveFile);
}

}  // namespace tally::update
