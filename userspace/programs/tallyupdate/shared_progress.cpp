#include "userspace/programs/tallyupdate/shared_progress.hpp"

#include "shared/settings.hpp"
#include "userspace/base/descriptor.hpp"
#include "userspace/base/json.hpp"
#include "userspace/files/linux_file_system.hpp"

namespace tally::update {

WorkDone SharedProgress::read(const Path& system_root) {
  try {
    const Json json = parse_json(read_file(file_below(system_root), kMaxSettingsBytes).value_or(""));
    return {json.at("work"), json.at("done"), json.at("total")};
  } catch (const std::exception&) {
    return {};
  }
}

SharedProgress::~SharedProgress() {
  std::error_code ignored;
  if (!work_.empty()) std::filesystem::remove(file_, ignored);
}

void SharedProgress::share(const Path& system_root) {
  file_ = file_below(system_root);
  // A run that was killed has left its own.
  std::error_code ignored;
  std::filesystem::remove(file_, ignored);
}

void SharedProgress::show(const std::string& work, uint64_t done, uint64_t total) {
  constexpr std::chrono::milliseconds kPause(200);
  terminal_.show(work, done, total);
  if (file_.empty() || (work == work_ && done < total && clock_.now() < written_ + kPause)) return;
  work_ = work;
  written_ = clock_.now();
  try {
    // It need not be durable, so nothing is synced.
    LinuxFileSystem files;
    const Path temporary = Path(file_) += ".new";
    std::filesystem::create_directories(file_.parent_path());
    files.write(
        temporary, {},
        stream_of(dump_json({{"formatVersion", 1}, {"work", work}, {"done", done}, {"total", total}})),
        nullptr);
    files.rename(temporary, file_);
  } catch (const std::exception& error) {
    terminal_.warn(error.what());
    file_.clear();
  }
}

}  // namespace tally::update
