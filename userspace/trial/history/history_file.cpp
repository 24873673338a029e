#include "userspace/trial/history/history_file.hpp"

#include "userspace/base/descriptor.hpp"
#include "userspace/files/linux_file_system.hpp"
#include "userspace/files/lock.hpp"
#include "userspace/linux/journal.hpp"

namespace tally {
namespace {

constexpr size_t kMaxHistoryBytes = size_t{4} * 1024 * 1024;

}  // namespace

History HistoryFile::read() const {
  const auto text = read_file(path_, kMaxHistoryBytes);
  try {
    return text ? History::parse(*text) : History();
  } catch (const NewerFormat& error) {
    throw NewerFormat(format_text("{}: {}; upgrade to read it", path_.native(), error.what()));
  } catch (const Error& error) {
    throw Error(format_text("{}: {}; the next boot sets it aside and starts a new one", path_.native(),
                            error.what()));
  }
}

void HistoryFile::update(const std::function<void(History&)>& change) const {
  const Descriptor lock = lock_state(path_.parent_path());
  History before;
  try {
    before = read();
  } catch (const NewerFormat&) {
    throw;
  } catch (const Error&) {
    const Path aside = path_.string() + ".damaged";
    std::filesystem::rename(path_, aside);
    log(Priority::Warning, "the history could not be read, and is now " + aside.string());
  }
  History after = before;
  change(after);
  if (after != before) LinuxFileSystem().replace(path_, after.serialize());
}

void HistoryFile::forget_tries(const std::string& id) const {
  try {
    if (!read().tries_seen.contains(lower_case(id))) return;
    update([&](History& history) { history.tries_seen.erase(lower_case(id)); });
  } catch (const Error& error) {
    log(Priority::Warning, error.what());
  }
}

}  // namespace tally
