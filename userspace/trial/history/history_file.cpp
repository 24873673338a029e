#include "userspace/trial/history/history_file.hpp"

#include "userspace/base/descriptor.hpp"
#include "userspace/files/lock.hpp"
#include "userspace/linux/journal.hpp"

namespace tally {
namespace {

constexpr StateFormat kHistoryFormat{size_t{4} * 1024 * 1024, OnDamage::SetAside,
                                     "the next boot sets it aside and starts a new one"};

}  // namespace

HistoryFile::HistoryFile(const Path& state_directory)
    : file_(state_directory / "history.json", kHistoryFormat) {}

History HistoryFile::read() const {
  return file_.read().value_or(History());
}

FailedChecks HistoryFile::shared_failures() const try {
  return read().shared_failures();
} catch (const Error&) {
  return {};
}

void HistoryFile::update(const std::function<void(History&)>& change) const {
  const Descriptor lock = lock_state(file_.path().parent_path());
  const History before = file_.read_to_change();
  History after = before;
  change(after);
  if (after != before) file_.write(after);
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
