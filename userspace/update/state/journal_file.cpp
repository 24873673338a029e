#include "userspace/update/state/journal_file.hpp"

namespace tally::update {
namespace {

constexpr StateFormat kJournalFormat{
    size_t{4} * 1024 * 1024, OnDamage::Refuse,
    "check the disk, and then 'tallyupdate install --force' starts a new journal", ".copy",
    ErrorCode::DamagedJournal};
constexpr const char* kReserveFile = "reserve";

}  // namespace

JournalFile::JournalFile(FileSystem& files, const Path& state_directory)
    : files_(files),
      directory_(update_directory(state_directory)),
      file_(files, directory_ / "journal", kJournalFormat) {}

Journal JournalFile::read() const {
  return file_.read().value_or(Journal());
}

Journal JournalFile::recover() {
  const std::optional<Journal> journal = file_.read();
  if (journal) write(*journal);
  return journal.value_or(Journal());
}

void JournalFile::write(const Journal& journal) {
  const std::string text = journal.serialize();
  if (text.size() > kJournalFormat.max_bytes)
    throw Error("the journal would be too large; lower 'keep', or ship fewer files");
  if (std::exchange(written_, "") != text) store(text);
  written_ = text;
}

void JournalFile::store(std::string_view text) {
  try {
    file_.write_text(text);
  } catch (const Error&) {
    release_reserve();
    file_.write_text(text);
  }
}

void JournalFile::reserve() {
  const uint64_t wanted = kReserveBytes + 2 * files_.size_of(file_.path()).value_or(0);
  if (files_.size_of(directory_ / kReserveFile).value_or(0) >= wanted - kReserveBytes / 2) return;
  files_.replace(directory_ / kReserveFile, std::string(wanted, '\xFF'));
}

void JournalFile::release_reserve() {
  files_.erase(directory_ / kReserveFile);
}

}  // namespace tally::update
